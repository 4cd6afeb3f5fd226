"""The values of a map along a tract."""

from dataclasses import dataclass

import numpy as np
from dipy.tracking.streamlinespeed import set_number_of_points

from dipy_xst.analysis.density import counts_and_lengths, streamline_lengths
from dipy_xst.analysis.slices import world_axis
from dipy_xst.core import Grid, Volume
from dipy_xst.core.segments import Streamlines, as_sequence, packed, point_batches
from dipy_xst.core.visits import as_volume

NODES, MAX_NODES = 100, 1000


@dataclass(frozen=True)
class Profile:
    """A map's mean and spread over the streamlines, at nodes along a tract.

    Attributes
    ----------
    position : (n,) array
        From 0 to 100 % of each streamline's length.
    mean, sd : (n,) arrays
        In the map's unit; NaN where `count` is 0.
    count : (n,) int array
        The streamlines with a finite value at the node.
    centre : (n, 3) array
        The mean place of the node, in world mm.
    """

    position: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    count: np.ndarray
    centre: np.ndarray


def tract_profile(
    streamlines: Streamlines,
    values: np.ndarray,
    affine: np.ndarray,
    *,
    n_points: int = NODES,
    axis: str | None = None,
    oriented: bool = False,
) -> Profile:
    """Sample a map, trilinearly, at equal fractions of each streamline's length.

    Parameters
    ----------
    streamlines : sequence of (N, 3) arrays
        One bundle, in world RAS mm. Each may be stored in either direction.
    values : 3D array
        Such as FA or T2. Samples beyond it or beside a NaN are left out, not taken as 0.
    affine : (4, 4) array
        From the map's voxel indices to world mm.
    n_points : int
        The number of nodes.
    axis : {"x", "y", "z"}, optional
        The profile runs towards the right, the front or the top. By default it is the axis
        along which the bundle's ends lie farthest apart; name it to compare subjects.
    oriented : bool
        The streamlines already run the same way, and the profile runs as they do.

    Returns
    -------
    Profile
    """
    if not 2 <= n_points <= MAX_NODES:
        raise ValueError(f"A profile needs 2 to {MAX_NODES} points, not {n_points}")
    volume = Volume(as_volume(values, "map", float), affine)
    nodes = equal_nodes(streamlines, n_points)
    if not oriented:
        _orient(nodes, axis)
    return profile_at(nodes, volume)


def profile_at(nodes: np.ndarray, volume: Volume) -> Profile:
    """The profile of a map at the `equal_nodes` of streamlines that all run the same way."""
    finite = Volume(np.isfinite(volume.data), volume.affine)
    valid = finite.nearest(nodes)
    if not finite.data.all():
        valid &= Volume(~finite.data, volume.affine).sample(nodes) == 0
        volume = Volume(np.where(finite.data, volume.data, 0), volume.affine)
    samples = volume.sample(nodes).astype(float)
    samples[~valid] = 0
    count = valid.sum(axis=0)
    with np.errstate(invalid="ignore"):
        mean = samples.sum(axis=0) / count
        sd = np.sqrt(np.sum(valid * (samples - mean) ** 2, axis=0) / count)
        centre = nodes.sum(axis=0) / len(nodes)
    return Profile(np.linspace(0, 100, nodes.shape[1]), mean, sd, count, centre)


def tract_mean(streamlines: Streamlines, values: np.ndarray, affine: np.ndarray) -> float:
    """Mean of a map's finite voxels, weighted by the mm of streamline in each; NaN if none."""
    values = as_volume(values, "map", float)
    return weighted_mean(values, counts_and_lengths(streamlines, Grid(values.shape, affine))[1])


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    """Of the finite `values`; NaN if none of them has any weight."""
    used = (weights > 0) & np.isfinite(values)
    return float(np.average(values[used], weights=weights[used])) if used.any() else np.nan


def equal_nodes(streamlines: Streamlines, n_points: int = NODES) -> np.ndarray:
    """Equally spaced points of each streamline that has a length: (streamlines, n_points, 3)."""
    nodes = [np.zeros((0, 3))]
    for _, points, sizes in point_batches(streamlines):
        lines = as_sequence(points.astype(float), sizes)
        if (has_length := streamline_lengths(lines) > 0).any():
            nodes.append(packed(set_number_of_points(lines[has_length], nb_points=n_points))[0])
    return np.concatenate(nodes).reshape(-1, n_points, 3)


def _orient(nodes: np.ndarray, axis: str | None) -> None:
    """Reverse, in place, the streamlines that run against the rest."""
    # The chords' principal axis, unlike a reference streamline, does not depend on their order.
    chords = nodes[:, -1] - nodes[:, 0]
    course = np.linalg.eigh(chords.T @ chords)[1][:, -1]
    leading = np.abs(course).argmax() if axis is None else world_axis(axis)
    backward = chords @ course * np.copysign(1, course[leading]) < 0
    nodes[backward] = nodes[backward, ::-1]
