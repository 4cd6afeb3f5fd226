"""What earlier releases had, in terms of what is here now.

It holds names and modules that have moved, which new code does not use; names and keys that are
still written as they first were; and the migration of stored files. It imports nothing slow.
"""

import importlib
import importlib.abc
import importlib.machinery
import sys
from types import ModuleType
from typing import Any

FIRST_BUNDLE = "cst"
MOVED = {
    "dipy_xst.align": {
        "PreparedScan": "dipy_xst.prepare:PreparedScan",
        "motor_regions": "dipy_xst.pipelines.cst.regions:motor_regions",
    },
    "dipy_xst.bundles.extraction": {
        "Tract": "dipy_xst.bundles:Tract",
        "extract_bundle": "dipy_xst.bundles:extract_bundle",
    },
    "dipy_xst.io.bids": {
        name: f"dipy_xst.io.bids.study:{name}" for name in ("BidsScan", "find_scans")
    },
    "dipy_xst.pipelines.cst": {"CstResult": "dipy_xst.pipelines.bundles:BundleResult"},
    "dipy_xst.io": {
        "TableCheck": "dipy_xst.quality:TableCheck",
        "check_table": "dipy_xst.quality:check_table",
        "describe_scan": "dipy_xst.quality:describe_scan",
        "limits": "dipy_xst.core:limits",
    },
}
MOVED_MODULES = {
    "dipy_xst.io.describe": "dipy_xst.quality.describe",
    "dipy_xst.io.grid": "dipy_xst.core.grid",
    "dipy_xst.io.limits": "dipy_xst.core.limits",
    "dipy_xst.io.table_check": "dipy_xst.quality.table_check",
    "dipy_xst.pipelines.cst.options": "dipy_xst.pipelines.cst",
    "dipy_xst.pipelines.cst.result": "dipy_xst.pipelines.cst",
    "dipy_xst.pipelines.cst.run": "dipy_xst.pipelines.cst",
    "dipy_xst.pipelines.bundles.prepare": "dipy_xst.pipelines.bundles",
    "dipy_xst.align.prepared": "dipy_xst.prepare.prepared",
    "dipy_xst.bundles.course": "dipy_xst.bundles.extraction.course",
    "dipy_xst.bundles.definition": "dipy_xst.bundles.definitions.bundle",
    "dipy_xst.bundles.drawings": "dipy_xst.prepare.drawings",
    "dipy_xst.bundles.effects": "dipy_xst.bundles.lesions.effects",
    "dipy_xst.bundles.findings": "dipy_xst.bundles.review.rules",
    "dipy_xst.bundles.grades": "dipy_xst.bundles.review.grades",
    "dipy_xst.bundles.margins": "dipy_xst.bundles.lesions.margins",
    "dipy_xst.bundles.names": "dipy_xst.bundles.definitions.names",
    "dipy_xst.bundles.placement": "dipy_xst.bundles.review.region_checks",
    "dipy_xst.bundles.reading": "dipy_xst.bundles.definitions.reading",
    "dipy_xst.bundles.sampling": "dipy_xst.bundles.extraction.sampling",
    "dipy_xst.bundles.scouting": "dipy_xst.bundles.extraction.region_moves",
    "dipy_xst.bundles.searching": "dipy_xst.bundles.single_calls",
    "dipy_xst.bundles.shapes": "dipy_xst.bundles.definitions.shapes",
    "dipy_xst.bundles.stumps": "dipy_xst.bundles.lesions.stopped",
    "dipy_xst.bundles.wording": "dipy_xst.bundles.definitions.wording",
    "dipy_xst.io.batches": "dipy_xst.io.formats.batches",
    "dipy_xst.io.bids_anatomy": "dipy_xst.io.bids.anatomy",
    "dipy_xst.io.bids_names": "dipy_xst.io.bids.names",
    "dipy_xst.io.bids_runs": "dipy_xst.io.bids.runs",
    "dipy_xst.io.bids_series": "dipy_xst.io.bids.series",
    "dipy_xst.io.dicom.headers": "dipy_xst.io.dicom.series",
    "dipy_xst.io.encoders": "dipy_xst.io.formats.encoders",
    "dipy_xst.io.metaimage": "dipy_xst.io.formats.metaimage",
    "dipy_xst.io.mrtrix": "dipy_xst.io.formats.mrtrix",
    "dipy_xst.io.nifti": "dipy_xst.io.formats.nifti",
    "dipy_xst.io.nrrd": "dipy_xst.io.formats.nrrd",
    "dipy_xst.io.numbers": "dipy_xst.io.formats.numbers",
    "dipy_xst.io.placement": "dipy_xst.io.region_headers",
    "dipy_xst.io.stored": "dipy_xst.io.formats.stored",
    "dipy_xst.io.trx": "dipy_xst.io.formats.trx",
    "dipy_xst.io.vtk": "dipy_xst.io.formats.vtk",
    "dipy_xst.pipelines.bundles.result": "dipy_xst.case.result",
    "dipy_xst.tracking.threads": "dipy_xst.core.threads",
}


def keep_names(namespace: dict[str, Any]) -> None:
    """Give the package whose `globals` are `namespace` its old names, imported on first use."""
    package = namespace["__name__"]

    def old_name(name: str) -> Any:
        if name not in MOVED[package]:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module, new_name = MOVED[package][name].split(":")
        return getattr(importlib.import_module(module), new_name)

    namespace["__getattr__"] = old_name
    namespace.setdefault("__all__", []).extend(MOVED[package])


class _MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Lets an import statement, or a pickle, still name a module that has moved."""

    def find_spec(self, name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:
        return importlib.machinery.ModuleSpec(name, self) if name in MOVED_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED_MODULES[module.__name__])


sys.meta_path.append(_MovedModules())


def file_prefix(bundle: str) -> list[str]:
    """The first release knew one bundle, and its files keep their names, such as "hand_left"."""
    return [] if bundle == FIRST_BUNDLE else [bundle]


def with_measure_keys(figures: dict[str, Any], percentile_key: str) -> dict[str, Any]:
    """The figures of ``dipy_xst_measure``, each also under any name that it first had."""
    old = {
        "length_mm": "length_mean_mm",
        "lesion_min_mm": "distance_min_mm",
        percentile_key: "distance_percentile_mm",
        "in_lesion": "streamlines_inside",
    }

    def both(values: dict[str, Any]) -> dict[str, Any]:
        return values | {old[name]: value for name, value in values.items() if name in old}

    gaps = {name: both(gap) for name, gap in figures.get("lesions", {}).items()}
    return both(figures) | ({"lesions": gaps} if gaps else {})


def summary_from_version_1(summary: dict[str, Any]) -> dict[str, Any]:
    """Add the rows. That format had one bundle, and shares of a zone's halves but no counts."""
    names = (
        "streamlines per_seed volume_mm3 length_mm fa md confidence share medial_share "
        "lateral_share lesion_min_mm lesion_p5_mm in_lesion stopped_at_lesion"
    )
    measures, rows = dict(summary["measures"]), []
    for side in ("left", "right"):
        zones = {zone: f"cst_{side}_{zone}" for zone in ("leg", "hand", "face")}
        for part, stem in {"whole": f"cst_{side}", **zones, "other": f"other_{side}"}.items():
            row = {n: measures[f"{stem}_{n}"] for n in names.split() if f"{stem}_{n}" in measures}
            for half in ("medial", "lateral"):
                if f"{half}_share" in row:
                    count = round((row[f"{half}_share"] or 0) * measures[f"cst_{side}_streamlines"])
                    row[f"{half}_count"] = measures[f"{stem}_{half}_count"] = count
            rows.append({"bundle": "cst", "side": side, "part": part, **row})
    return summary | {"measures": measures, "rows": rows}


def record_from_version_1(summary: dict[str, Any]) -> dict[str, Any]:
    """How a run of that format was made. It was a single pass, and did not record a T1's move."""
    options = summary["options"] | {"single_pass": True}
    move = (
        None
        if options["t1"] and options["register_t1"]
        else [[float(i == j) for i in range(4)] for j in range(4)]
    )
    registration = summary["registration"] | {"t1_to_scan": move}
    return summary | {"options": options, "bundles": [FIRST_BUNDLE], "registration": registration}


def prepared_from_version_1(header: dict[str, Any], members: list[str]) -> dict[str, Any]:
    """The header of today's format, for a prepared scan whose arrays were named PART.FIELD.npy."""

    def mapping(values: dict[Any, Any]) -> dict[str, Any]:
        return {"@kind": "mapping", "items": [list(item) for item in values.items()]}

    def part(name: str) -> dict[str, Any]:
        own = {k: mapping(v) if isinstance(v, dict) else v for k, v in header[name].items()}
        files = [member.split(".") for member in members if member.startswith(f"{name}.")]
        return own | {file[1]: {"@array": ".".join(file)} for file in files}

    scan, prepared = part("scan"), part("prepared")
    scan["dropped"] = mapping({index: [b, vector] for index, b, *vector in scan["dropped"]})
    corrections = header.get("corrections") and {"@kind": "corrections", **part("corrections")}
    return prepared | {
        "is_raw": False,
        "mean_signal": prepared["signal"],
        "signal": {"@kind": "signal", "values": scan["data"], "levels": None},
        "gradients": {"@kind": "gradients", **part("gtab")},
        "scan": mapping({k: v for k, v in scan.items() if k not in ("data", "gtab")}),
        "template": {"@kind": "template", **part("template")},
        "corrections": corrections or None,
        "own_corrections": None,
        "t1_grid": None,
    }
