"""The report of one run: its pictures and summary, then how they were made."""

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dipy_xst.align.template_map import MIN_MATCH
from dipy_xst.bundles import Bundle, Search
from dipy_xst.bundles.extraction import seeds_per_voxel
from dipy_xst.io.outputs import software_versions
from dipy_xst.report import summary
from dipy_xst.report.corrections import correction_facts, correction_methods
from dipy_xst.report.page import Page, Pairs, render
from dipy_xst.report.pictures import Pictures

MIDLINE_RULES = {"stay": " without crossing the midline", "cross": " across the midline"}
REFERENCES = {
    "Avants 2008": "Avants BB, Epstein CL, Grossman M, Gee JC. Symmetric diffeomorphic image "
    "registration with cross-correlation. Medical Image Analysis 2008;12:26–41.",
    "Fonov 2011": "Fonov V, Evans AC, Botteron K, et al. Unbiased average age-appropriate atlases "
    "for pediatric studies. NeuroImage 2011;54:313–327.",
    "Garyfallidis 2014": "Garyfallidis E, Brett M, Amirbekian B, et al. Dipy, a library for the "
    "analysis of diffusion MRI data. Frontiers in Neuroinformatics 2014;8:8.",
    "Qazi 2009": "Qazi AA, Radmanesh A, O'Donnell L, et al. Resolving crossings in the "
    "corticospinal tract by two-tensor streamline tractography. NeuroImage 2009;47:T98–106.",
    "Wiest-Daesslé 2011": "Wiest-Daesslé N, Commowick O, Stamm A, et al. Comparison of 3 diffusion "
    "models to track the hand motor fibers within the corticospinal tract. MICCAI Workshop on "
    "Computational Diffusion MRI 2011:150–157.",
}


def write_report(path: Path, search: Search) -> None:
    """Write the report as one HTML file."""
    pictures, methods, bundles = Pictures(search), _methods(search), search.bundles
    sections = {
        "Probability": pictures.probability,
        "Profiles": pictures.profiles,
        "Regions": pictures.regions,
    }
    page = Page(
        title=", ".join(bundle.title for bundle in bundles),
        scan=search.prepared.scan.sources["dwi"],
        status=search.status,
        warnings=[(finding.text, finding.serious) for finding in search.findings],
        notes=search.notes,
        headlines=summary.headlines(search),
        overview=pictures.overview(),
        tables=summary.tables(search),
        key=summary.key(search),
        scene=pictures.scene(),
        pictures={
            title: [picture for bundle in bundles for picture in draw(bundle)]
            for title, draw in sections.items()
        }
        | {"The scan against the T1": pictures.alignment()},
        facts={"Scan quality": _quality(search), "Settings": _settings(search)},
        methods=methods,
        references=[text for name, text in REFERENCES.items() if name in methods],
    )
    # A file's name may hold bytes that are not valid text.
    path.write_text(render(page), encoding="utf-8", errors="backslashreplace", newline="\n")


def _listed(values: Mapping[str, Any]) -> str:
    """Those that are in use, by name."""
    return ", ".join(
        f"{name} ({_listed(value)})" if isinstance(value, dict) else f"{name} {value}"
        for name, value in values.items()
        if value is not None
    )


def _shells(search: Search) -> str:
    shells = search.facts["shells"]
    return ", ".join("{directions} directions at b = {bvalue} s/mm²".format(**s) for s in shells)


def _quality(search: Search) -> Pairs:
    facts, prepared = search.facts, search.prepared
    match = _listed({side: f"{value:.2f}" for side, value in prepared.template.match.items()})
    tilts = {
        f"{p.tract.side} {p.shape.title}": f"{p.tilt:.0f}°"
        for p in search.placements
        if p.tilt >= 0
    }
    pairs = [
        ("Voxels", "{:.3g} × {:.3g} × {:.3g} mm".format(*facts["voxel_size_mm"])),
        ("Slices", f"{facts['obliquity_deg']:.0f}° oblique"),
        ("Diffusion weighting", _shells(search)),
        ("Unweighted volumes", str(facts["b0_volumes"])),
        ("Signal to noise at b = 0", f"{facts['snr']:.0f}" if facts["snr"] else "unknown"),
        *correction_facts(prepared.corrections, prepared.volume(prepared.mask)),
        ("Template match", f"{match} (fails under {MIN_MATCH})"),
        ("Fibres, from their expected direction", _listed(tilts)),
        ("Least covered region", f"{min(p.coverage for p in search.placements):.0%} in view"),
        ("T1 match", "" if search.t1_match is None else f"{search.t1_match:.2f}"),
        *(("On reading", note) for note in facts["conversions"]),
    ]
    return [pair for pair in pairs if pair[1]]


def _settings(search: Search) -> Pairs:
    options = search.options
    given = {"T1": options.t1, "Lesion": ", ".join(map(str, options.lesions))}
    given |= {"Reverse phase encoding": options.reverse}
    given |= {"Oedema": options.oedema, "Mask": options.mask, **options.regions}
    seeds = {t.bundle.spoken(t.side): f"{t.counts['seeds']:,}" for t in search.tracts}
    return [
        *((name, str(spec)) for name, spec in given.items() if spec),
        *(("Excluded", str(spec)) for spec in options.exclude),
        *((f"Placing of {m.region}", f"{m.source} {m}") for m in search.drawings.moves),
        ("Preset", options.preset),
        ("Tracking (lengths in mm)", _listed(dataclasses.asdict(search.settings))),
        ("Seeds", _listed(seeds)),
        ("Software", _listed(software_versions("nilearn"))),
    ]


def _methods(search: Search) -> str:
    options, versions = search.options, software_versions()
    own = ", ".join(name.replace("_", " ") for name in options.regions)
    method = f"the “{options.method}” method"
    if options.method == "xst":
        method = "two-tensor streamline tractography (after Qazi 2009)"
    turns = ", and each path's heading was turned at random" * bool(search.settings.dispersion)
    sentences = [
        f"The scan ({_shells(search)}) was processed with dipy_xst {versions['dipy_xst']} and "
        f"DIPY {versions['dipy']} (Garyfallidis 2014).",
        correction_methods(search.prepared.corrections),
        "The scan was denoised for tracking by MP-PCA." if options.denoise else "",
        "The T1 was registered rigidly to the scan." if options.t1 and options.register_t1 else "",
        "The symmetric MNI152 template (Fonov 2011) was registered to a tissue contrast made from "
        "FA and mean diffusivity, by an affine and then SyN (Avants 2008). It placed the regions, "
        "which are shapes on the template and not the subject's functional anatomy. Those that "
        "come with the software are model-labelled.",
        "Abnormal tissue was left out of that registration. A lesion's push was undone first, by "
        "as much as made the fibres around it most like those of the other hemisphere."
        if search.prepared.template.undrawn is not None
        else "",
        f"The user's own regions replaced these: {own}." if own else "",
        f"Streamlines were tracked by {method}, with the “{options.preset}” preset.",
        f"They were pooled from two copies of the scan with opposite added noise{turns}. The "
        "overlap (Dice) of the two copies' tracts is the repeatability."
        if options.sampled
        else "",
        *(sentence for bundle in search.bundles for sentence in _recipe(search, bundle)),
        f"Confidence comes from {options.bootstrap} bootstrap samples."
        if options.bootstrap
        else "",
    ]
    return " ".join(filter(None, sentences))


def _recipe(search: Search, bundle: Bundle) -> Iterator[str]:
    def titles(*names: str) -> str:
        return " and the ".join(bundle.regions[name].title for name in names)

    sampled = search.options.sampled
    seeding = (
        f"with {seeds_per_voxel(bundle, search.prepared.grid, search.options)} seeds per voxel"
    )
    if sampled:
        seeding = f"and in the white matter of the {bundle.report.ends}"
    through = f" through the {titles(*bundle.through)}" if bundle.through else ""
    yield (
        f"The {bundle.spoken('')} was seeded in the {titles(*bundle.seed)}, {seeding}. "
        f"It holds the streamlines that join the {titles(bundle.start)} to the "
        f"{bundle.report.ends}{through}{MIDLINE_RULES.get(bundle.midline, '')}."
    )
    if bundle.exclude:
        yield f"Those that enter the {titles(*bundle.exclude)} were dropped."
    if trims := [name for name in (bundle.trim.start, sampled and bundle.trim.end) if name]:
        yield f"They were cut where they leave the {titles(*trims)}."
    if sampled:
        yield "Strays were removed from each part, by the density of its other streamlines."
    if bundle.parts:
        yield "Its zones were split into medial and lateral halves (Wiest-Daesslé 2011)."
