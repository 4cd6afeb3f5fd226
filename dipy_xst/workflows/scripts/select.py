"""``dipy_xst_select``: filter a tractogram, split it by target, and parcellate a region."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dipy_xst.workflows.scripts.base import Script
from dipy_xst.workflows.scripts.shared import VtkSpace, with_shared_options

if TYPE_CHECKING:
    from nibabel.streamlines import Tractogram

    from dipy_xst.core import Grid, Region, Volume

logger = logging.getLogger(__name__)


class SelectScript(Script):
    """The command ``dipy_xst_select``."""

    headings = {
        "splitting by target": "split exclusive parcellate out_parcels",
        "tracts from other programs": "run reference vtk_space",
    }

    @with_shared_options
    def run(
        self,
        tractogram: str,
        *,
        include: Sequence[str] = (),
        exclude: Sequence[str] = (),
        ends: Sequence[str] = (),
        min_length: float = 0.0,
        max_length: float | None = None,
        min_confidence: float = 0.0,
        split: Sequence[str] = (),
        exclusive: bool = False,
        parcellate: str | None = None,
        reference: str | None = None,
        vtk_space: VtkSpace | None = None,
        run: str | None = None,
        out_dir: str = "",
        out_tractogram: str | None = None,
        out_parcels: str = "parcels.nii.gz",
    ) -> None:
        """Keep the streamlines that meet every criterion, with their values and groups.

        Parameters
        ----------
        tractogram : str
            The streamlines, as a .trx, .trk, .tck, .vtk or .vtp file from any program. It may be
            gzipped.
        include : list of str, optional
            Keep only the streamlines that enter all of these regions (see the notes).
        exclude : list of str, optional
            Drop the streamlines that enter any of these regions.
        ends : list of str, optional
            Keep only the streamlines with an end in this region; or, given two, an end in each.
        min_length : float, optional
            Drop the streamlines that are shorter than this, in mm.
        max_length : float, optional
            Drop the streamlines that are longer than this, in mm.
        min_confidence : float, optional
            Drop the streamlines with a lower confidence, from 0 to 1. They must have been tracked
            with --bootstrap.
        split : list of str, optional
            Target regions, each as REGION or NAME=REGION. The kept streamlines that enter one
            are also written to a file that ends in its name.
        exclusive : bool, optional
            Give a streamline that enters several targets only to the one that holds most of it.
        parcellate : str, optional
            A region to label by the target that most of each voxel's streamlines reach: 1 for
            the first target, 2 for the second, and so on.
        reference : str, optional
            An image of the scan, for a tractogram that stores no voxel grid. It is needed to write
            .trx or .trk, or to parcellate a sphere.
        {vtk_space, run, out_dir}
        out_tractogram : str, optional
            The name of the result. By default selected, with the extension of the input.
        out_parcels : str, optional
            The name of the label image of --parcellate.

        Notes
        -----
        {regions}

        {spaces}

        Examples
        --------
        Keep the streamlines that pass the peduncle and are 60 mm long or more::

            dipy_xst_select tracks.trx --include peduncle.nii.gz --min_length 60

        Split a tract into leg and hand fibres, and map where each runs in the peduncle::

            dipy_xst_select cst.trx --split leg=zones.nii.gz:labels=1 \\
                hand=zones.nii.gz:labels=2 --parcellate peduncle.nii.gz
        """
        from dipy_xst import analysis, io
        from dipy_xst.case.origins import origin_of
        from dipy_xst.io.dicom.sources import is_dicom
        from dipy_xst.io.images import load_reference, open_image
        from dipy_xst.io.inputs import extension
        from dipy_xst.pipelines.tract_inputs import check_covers, named, tract_region

        if (parcellate or exclusive) and not split:
            raise ValueError("--parcellate and --exclusive need the target regions of --split")
        source, grid = io.load_tractogram(tractogram, vtk_space=vtk_space)
        origin = origin_of(tractogram, run, grid)
        if origin and not grid:
            grid = origin.run.spaces.grid(origin.space)
        if reference:
            grid = (
                load_reference(reference)[0] if is_dicom(reference) else open_image(reference).grid
            )
            check_covers(tractogram, source, grid, reference)

        targets = named(split)
        name = str(out_tractogram or f"selected{_own_extension(tractogram, grid)}")
        path = self.output(out_dir, name, kind="tractogram")
        self.output(out_dir, f"{name}.json")
        stem, suffix = name[: -len(extension(name))], extension(name)
        part_paths = [self.output(out_dir, f"{stem}_{target}{suffix}") for target in targets]
        # Each file that came from a run has a record, by which it keeps its space.
        for target in targets if origin else ():
            self.output(out_dir, f"{stem}_{target}{suffix}.json")
        parcels_path = self.output(out_dir, out_parcels, kind="volume") if parcellate else None
        if grid is None and suffix in (".trx", ".trk"):
            raise ValueError(f"{tractogram} stores no grid, so a {suffix} file needs --reference")

        warnings: list[str] = []

        def read(spec: str) -> "Region":
            region = tract_region(spec, grid, origin)
            warnings.extend(region.warnings)
            return region

        criteria = {"include": include, "exclude": exclude, "ends": ends}
        regions: dict[str, Any] = {role: list(map(read, specs)) for role, specs in criteria.items()}
        zones = {target: read(spec) for target, spec in targets.items()}
        whole = _in_voxels(read(parcellate), grid) if parcellate else None
        limits: dict[str, Any] = {
            "min_length": min_length,
            "max_length": math.inf if max_length is None else max_length,
            "min_confidence": min_confidence,
        }
        kept = analysis.select(source, **regions, **limits)
        parts = analysis.split_by_target(kept, zones, exclusive=exclusive)

        _save(path, kept, grid, len(source))
        for part_path, part in zip(part_paths, parts.values(), strict=True):
            _save(part_path, part, grid, len(kept))
        labels = {}
        if whole and parcels_path:
            parcels = analysis.parcellate(*whole, [part.streamlines for part in parts.values()])
            io.save_volume(parcels_path, parcels, whole.affine)
            labels = dict(enumerate(parts, start=1))
            logger.info("%s: %s", parcels_path, ", ".join(f"{n} = {t}" for n, t in labels.items()))
        inputs = {"tractogram": tractogram, "reference": reference, "parcellate": parcellate}
        counts = {target: len(part) for target, part in parts.items()}
        settings = {"exclusive": exclusive, "vtk_space": vtk_space, "parcel_labels": labels}
        for each in [path, *part_paths] if origin else [path]:
            io.write_record(
                each,
                inputs={**inputs, **criteria, "split": targets},
                settings=limits | settings,
                conversions=warnings,
                counts={"read": len(source), "kept": len(kept), "split": counts},
                space=origin.record(each) if origin else None,
            )


def _own_extension(tractogram: str, grid: "Grid | None") -> str:
    """That of the input, unzipped; for an unusual name, that of a format which keeps its values."""
    from dipy_xst.io.inputs import extension
    from dipy_xst.io.outputs import EXTENSIONS

    suffix = extension(tractogram).removesuffix(".gz").removesuffix(".bz2")
    return suffix if suffix in EXTENSIONS["tractogram"] else ".trx" if grid else ".vtp"


def _in_voxels(region: "Region", grid: "Grid | None") -> "Volume":
    """`region` on its own grid, or else on the scan's."""
    from dipy_xst.core import Volume

    grid = region.grid or grid
    if grid is None:
        raise ValueError(f"{region.source}: has no grid of its own; name an image with --reference")
    mask = region.centres_on(grid)
    return Volume(mask if mask.any() else region.touched_on(grid), grid.affine)


def _save(path: Path, result: "Tractogram", grid: "Grid | None", total: int) -> None:
    from dipy_xst.io import save_tractogram

    save_tractogram(path, result, grid)
    if len(result):
        logger.info("%s: %d of %d streamlines.", path, len(result), total)
    else:
        logger.warning(
            "%s: none of %d streamlines is left; check that the regions lie on the tract, "
            "or relax a criterion.",
            path,
            total,
        )
