"""Choosing streamlines by region, endpoint, length and confidence."""

from collections.abc import Mapping, Sequence

import numpy as np
from nibabel.streamlines import ArraySequence, Tractogram

from dipy_xst.analysis.density import density_map, streamline_lengths
from dipy_xst.core import Region, VolumeLike
from dipy_xst.core.segments import Streamlines, as_sequence, endpoints, packed
from dipy_xst.core.visits import as_volume

LENGTH_ROUNDING_MM = 1e-3  # a streamline of exactly the limit passes, in float32 too


def passes_through(streamlines: Streamlines, region: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Tell which streamlines enter a region, at a point or between two.

    Parameters
    ----------
    streamlines : sequence of (N, 3) arrays
        In world RAS mm.
    region : 3D boolean array
    affine : (4, 4) array
        From the region's voxel indices to world mm.

    Returns
    -------
    boolean array, one value per streamline
    """
    return Region.of((region, affine)).entered_by(streamlines)


def select(
    tractogram: Tractogram,
    *,
    include: Sequence[Region | VolumeLike] = (),
    exclude: Sequence[Region | VolumeLike] = (),
    ends: Sequence[Region | VolumeLike] = (),
    min_length: float = 0.0,
    max_length: float = np.inf,
    min_confidence: float = 0.0,
) -> Tractogram:
    """Keep the streamlines that meet every criterion, with all their values.

    Parameters
    ----------
    tractogram : nibabel Tractogram
        In world RAS mm.
    include, exclude : sequence of Region or (mask, affine)
        A streamline must enter every region of `include`, and none of `exclude`.
    ends : sequence of at most two Region or (mask, affine)
        With one region, either end must lie in it; with two, one end in each.
    min_length, max_length : float
        In mm, inclusive.
    min_confidence : float
        From 0 to 1, inclusive. Above 0 it needs ``data_per_streamline["confidence"]``.

    Returns
    -------
    nibabel Tractogram
        A copy, in the original order.
    """
    if not 0 <= min_length <= max_length:
        raise ValueError(
            f"Lengths need 0 <= minimum <= maximum, but are {min_length:g} and {max_length:g} mm"
        )
    streamlines = tractogram.streamlines
    keep = _confident(tractogram, min_confidence) & _joins(streamlines, ends)
    lengths = streamline_lengths(streamlines)
    keep &= lengths >= min_length - LENGTH_ROUNDING_MM
    keep &= lengths <= max_length + LENGTH_ROUNDING_MM
    for regions, wanted in ((include, True), (exclude, False)):
        for region in regions:
            keep[keep] = Region.of(region).entered_by(streamlines[keep]) == wanted
    return subset(tractogram, keep)


def split_by_target(
    tractogram: Tractogram, targets: Mapping[str, Region | VolumeLike], *, exclusive: bool = False
) -> dict[str, Tractogram]:
    """Give each target the streamlines that enter it, with all their values.

    Parameters
    ----------
    tractogram : nibabel Tractogram
        In world RAS mm.
    targets : mapping of name to Region or (mask, affine)
    exclusive : bool
        A streamline that enters several targets goes to each, or, if `exclusive`, only to the one
        that holds most of its length.

    Returns
    -------
    dict of name to nibabel Tractogram
    """
    inside = np.array(
        [Region.of(r).length_inside(tractogram.streamlines) for r in targets.values()]
    )
    member = inside > 0
    if exclusive and targets:
        # Rounding makes equal lengths a tie, which the earlier target wins.
        member &= np.arange(len(targets))[:, None] == inside.round(3).argmax(axis=0)
    return {name: subset(tractogram, keep) for name, keep in zip(targets, member, strict=True)}


def parcellate(
    region: np.ndarray, affine: np.ndarray, bundles: Sequence[Streamlines]
) -> np.ndarray:
    """Label each voxel of a region by the bundle with the most streamlines through it.

    Parameters
    ----------
    region : 3D boolean array
        For example the cerebral peduncle.
    affine : (4, 4) array
        From the region's voxel indices to world mm.
    bundles : sequence of sequences of streamlines
        In world RAS mm: for example the streamlines of each part from `split_by_target`.

    Returns
    -------
    int16 array shaped like `region`
        1 for the first bundle, 2 for the second, and so on; the earlier wins a tie. 0 outside
        the region and where no bundle passes.
    """
    region = as_volume(region, "region")
    counts = [np.zeros(np.count_nonzero(region), dtype=int)]
    counts += [density_map(bundle, affine, region.shape)[region] for bundle in bundles]
    labels = np.zeros(region.shape, dtype=np.int16)
    labels[region] = np.argmax(counts, axis=0)
    return labels


def _joins(streamlines: Streamlines, ends: Sequence[Region | VolumeLike]) -> np.ndarray:
    if len(ends) > 2:
        raise ValueError(f"A streamline has two ends, but {len(ends)} end regions were given")
    if not ends:
        return np.ones(len(streamlines), bool)
    points = endpoints(streamlines)
    held = np.ones((2, len(points), 2), dtype=bool)
    for index, region in enumerate(ends):
        held[index] = Region.of(region).contains(points)
    return np.any(held[0] & held[1, :, ::-1], axis=1)


def _confident(tractogram: Tractogram, minimum: float) -> np.ndarray:
    if not 0 <= minimum <= 1:
        raise ValueError(f"The minimum confidence must be from 0 to 1, but is {minimum:g}")
    if minimum == 0 or len(tractogram) == 0:
        return np.ones(len(tractogram), dtype=bool)
    if "confidence" not in tractogram.data_per_streamline:
        raise ValueError(
            "The tractogram has no 'confidence' values: track with the bootstrap, "
            "and save as .trx or .trk"
        )
    # Files hold float32, in which 0.7 is a little below 0.7.
    confidence = tractogram.data_per_streamline["confidence"][:, 0]
    return confidence.astype(np.float32) >= np.float32(minimum)


def subset(tractogram: Tractogram, keep: np.ndarray) -> Tractogram:
    """A compact copy: nibabel's own indexing gives a view of every original point."""

    def compact(sequence: ArraySequence) -> ArraySequence:
        rows, sizes = packed(sequence[keep])
        return as_sequence(rows if rows.base is None else rows.copy(), sizes)

    return Tractogram(
        compact(tractogram.streamlines),
        {name: values[keep] for name, values in tractogram.data_per_streamline.items()},
        {name: compact(values) for name, values in tractogram.data_per_point.items()},
        affine_to_rasmm=np.eye(4),
    )
