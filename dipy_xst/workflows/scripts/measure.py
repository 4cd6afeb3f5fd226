"""``dipy_xst_measure``: the size, profiles, reach, margins and agreement of tracts."""

import logging
from collections.abc import Sequence
from typing import Literal

from dipy_xst.workflows.scripts.base import Script
from dipy_xst.workflows.scripts.shared import VtkSpace, with_shared_options

logger = logging.getLogger(__name__)


class MeasureScript(Script):
    """The command ``dipy_xst_measure``."""

    headings = {
        "how it measures": "axis n_points min_streamlines percentile midline mask",
        "tracts from other programs": "run reference vtk_space",
        "pictures": "radiological pictures",
    }

    @with_shared_options
    def run(
        self,
        tracts: Sequence[str],
        *,
        maps: Sequence[str] = (),
        zones: Sequence[str] = (),
        lesion: Sequence[str] = (),
        left_right: bool = False,
        reference: str | None = None,
        mask: str | None = None,
        axis: Literal["x", "y", "z"] | None = None,
        n_points: int = 100,
        min_streamlines: int = 1,
        percentile: float = 5.0,
        midline: float | None = None,
        vtk_space: VtkSpace | None = None,
        run: str | None = None,
        pictures: bool = True,
        radiological: bool = False,
        out_dir: str = "",
    ) -> None:
        """Measure tracts, and compare each pair by Dice and Cohen's kappa.

        It writes measures.csv, measures.json, slices.csv, profiles.csv (with --maps), a density
        map of each tract, tracts.png and profiles.png.

        Parameters
        ----------
        tracts : list of str
            The tracts, as .trx, .trk, .tck, .vtk or .vtp files from any program.
        maps : list of str, optional
            Images, such as FA or T2, to average over each tract and to profile along it. They must
            be aligned with the scan, or with the T1 of the tracts' run.
        zones : list of str, optional
            Regions, such as the hand area. For each, give the share of streamlines that enters it,
            and that enters its medial and lateral halves.
        lesion : list of str, optional
            Regions. Give each tract's distance to the surface of each, which is 0 inside it.
            A run's own tract also gets its margin and range.
        left_right : bool, optional
            The two tracts are a left and a right one, in that order: give their asymmetry.
        reference : str, optional
            The image on whose grid voxels are counted. By default the grid is that stored in a
            .trx or .trk file, or else that of the first map.
        mask : str, optional
            The brain, as a region: only its voxels count for kappa. By default all voxels count.
        axis : str, optional
            The axis along which slices and profiles run: x is left to right, y back to front, and
            z upwards. By default z for slices, and each tract's own main axis for profiles.
        n_points : int, optional
            The number of points in a profile along the tract.
        min_streamlines : int, optional
            The number of streamlines that makes a voxel part of a tract, for volume, slices, Dice
            and kappa.
        percentile : float, optional
            Beside the least distance to a lesion, give this percentile of the streamlines'
            distances.
        midline : float, optional
            The x coordinate of the midsagittal plane, in mm. By default the centre of mass of the
            mask, the reference or the first map.
        {vtk_space, run}
        pictures : bool, optional
            Draw tracts.png and profiles.png. If False, skip drawing tracts.png and profiles.png.
        {radiological, out_dir}

        Notes
        -----
        {regions}

        {spaces}

        Put NAME= before a tract, map, zone or lesion to name it in the results.

        Examples
        --------
        Measure a tract's distance to a tumour::

            dipy_xst_measure cst_left.trx --lesion tumour.nii.gz --out_dir margins

        Compare the FA of the two sides::

            dipy_xst_measure cst_left.trx cst_right.trx --left_right --maps FA=fa.nii.gz
        """
        from dipy_xst.pipelines.measure import (
            MeasureFiles,
            MeasureSettings,
            load_scene,
            measure_scene,
        )
        from dipy_xst.pipelines.measure_outputs import (
            output_names,
            save_measures,
            save_pictures,
            summary_lines,
        )
        from dipy_xst.pipelines.tract_inputs import named

        files = MeasureFiles(
            named(tracts), named(maps), named(zones), named(lesion), reference, mask, vtk_space, run
        )
        settings = MeasureSettings(axis, n_points, min_streamlines, percentile, midline, left_right)
        paths = {
            name: self.output(out_dir, name) for name in output_names(files, pictures=pictures)
        }
        scene = load_scene(files)
        measures = measure_scene(scene, settings)
        save_measures(paths, measures, scene.grid, files, settings)
        if pictures:
            save_pictures(paths, measures, scene, radiological=radiological)
        for line in summary_lines(measures, settings):
            logger.info(line)
        logger.info("Every measure is in %s.", paths["measures.csv"])
