"""What tracking returns: the streamlines that were kept, and an account of the rest."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np
from nibabel.streamlines import ArraySequence, Tractogram

from dipy_xst._kernels import layout
from dipy_xst.core import Grid
from dipy_xst.core.segments import as_sequence

POINT_VALUES = ("fraction", "cl", "fa")  # in the order of their columns in a path


class StopReason(IntEnum):
    """Why one end of a streamline stopped.

    Parameters
    ----------
    value : int
        A code from `Tracks.stop_reasons`.

    Examples
    --------
    >>> from dipy_xst import StopReason
    >>> StopReason(2).name
    'LEFT_MASK'
    """

    LEFT_IMAGE = layout.LEFT_IMAGE
    LEFT_MASK = layout.LEFT_MASK
    LOW_CL = layout.LOW_CL
    LOW_FA = layout.LOW_FA
    LOW_FRACTION = layout.LOW_FRACTION
    CURVATURE = layout.SHARP_CURVE
    ANGLE = layout.SHARP_ANGLE
    NO_FIBRE = layout.NO_FIBRE
    MAX_LENGTH = layout.TOO_LONG
    OTHER_CRITERION = layout.OTHER_CRITERION
    INVALID_POINT = layout.INVALID_POINT
    EXCLUDED_REGION = layout.IN_EXCLUDED


class DiscardReason(IntEnum):
    """Why a seed gave no streamline, or a streamline was not kept.

    Parameters
    ----------
    value : int
        A key of `Tracks.tally.discarded`.

    Examples
    --------
    >>> import dipy_xst as xst
    >>> from dipy_xst import sims
    >>> scan = sims.crossing(90, length=50, radius=4, snr=None)
    >>> tracker = xst.Tracker.prepare(scan.data, scan.gtab, scan.affine, mask=scan.mask)
    >>> tracker.track([[99, 0, 0]]).tally.discarded[xst.DiscardReason.SEED_OUTSIDE_MASK]
    1
    """

    SEED_OUTSIDE_MASK = 1
    SEED_WITHOUT_FIBRE = 2
    INVALID_END = 3
    TOO_SHORT = 4
    ENTERED_EXCLUDED = 5
    MISSED_INCLUDED = 6


@dataclass
class Tally:
    """Counts of seeds, of kept streamlines, and of each reason to stop or to discard."""

    seeds: int = 0
    kept: int = 0
    stopped: Counter[StopReason] = field(default_factory=Counter)
    discarded: Counter[DiscardReason] = field(default_factory=Counter)

    def add(self, other: "Tally") -> None:
        """Count `other` in."""
        self.seeds += other.seeds
        self.kept += other.kept
        self.stopped.update(other.stopped)
        self.discarded.update(other.discarded)

    def as_dict(self) -> dict[str, Any]:
        """The counts, with every reason under its name in lower case."""
        return {
            "seeds": self.seeds,
            "kept": self.kept,
            "stopped": {each.name.lower(): self.stopped[each] for each in StopReason},
            "discarded": {each.name.lower(): self.discarded[each] for each in DiscardReason},
        }


@dataclass
class Tracks:
    """Kept streamlines, with what is known of each.

    Parameters
    ----------
    points : (P, 3) ndarray
        All points end to end, in world mm.
    sizes : (N,) ndarray
        The number of points of each streamline.
    values : (P, 3) ndarray or None
        The followed fibre's fraction, Cl and FA at each point, if they were asked for.
    seed_indices : (N,) ndarray
        Which of the given seeds each streamline grew from.
    seeds, directions : (N, 3) ndarray
        Each streamline's seed in world mm, and its fibre there in voxel axes.
    stop_reasons : (N, 2) ndarray
        The `StopReason` of each streamline's first and last point.
    is_branch : (N,) ndarray of bool
        Whether a streamline left its main path at a fork.
    tally : Tally
        The counts of seeds, and of each reason to stop or to discard.
    all_seeds, all_directions : (S, 3) ndarray, optional
        Every seed that was given, with a streamline or not, and any direction given with it.
    grid : Grid, optional
        The scan's.

    Examples
    --------
    >>> import dipy_xst as xst
    >>> from dipy_xst import sims
    >>> scan = sims.crossing(90, length=50, radius=4, snr=None)
    >>> tracker = xst.Tracker.prepare(scan.data, scan.gtab, scan.affine, mask=scan.mask)
    >>> tracks = tracker.track([[-15, 0, 0]], point_values=True)
    >>> sorted(tracks.to_sft().data_per_point), tracks.counts["kept"]
    (['cl', 'fa', 'fraction'], 1)
    """

    points: np.ndarray
    sizes: np.ndarray
    values: np.ndarray | None
    seed_indices: np.ndarray
    seeds: np.ndarray
    directions: np.ndarray
    stop_reasons: np.ndarray
    is_branch: np.ndarray
    tally: Tally
    all_seeds: np.ndarray | None = None
    all_directions: np.ndarray | None = None
    grid: Grid | None = None

    def __repr__(self) -> str:
        return f"<Tracks: {len(self):,} streamlines from {self.tally.seeds:,} seeds>"

    def __len__(self) -> int:
        return len(self.sizes)

    def without(self, unwanted: np.ndarray, reason: DiscardReason) -> "Tracks":
        """The streamlines that are not `unwanted`. The `tally` counts the rest under `reason`."""
        if not (count := int(unwanted.sum())):
            return self
        tally, rows = (
            Tally(kept=-count, discarded=Counter({reason: count})),
            ~unwanted.repeat(self.sizes),
        )
        tally.add(self.tally)
        chosen: dict[str, Any] = {
            name: array.compress(rows if name in ("points", "values") else ~unwanted, axis=0)
            for name, array in vars(self).items()
            if isinstance(array, np.ndarray) and not name.startswith("all_")
        }
        return replace(self, tally=tally, **chosen)

    @property
    def streamlines(self) -> ArraySequence:
        """The streamlines, in world mm."""
        return as_sequence(self.points, self.sizes)

    @property
    def point_values(self) -> dict[str, ArraySequence]:
        """The values by name ("fraction", "cl", "fa"), as one (n, 1) array a streamline."""
        if self.values is None:
            return {}
        return {
            name: as_sequence(self.values[:, [column]], self.sizes)
            for column, name in enumerate(POINT_VALUES)
        }

    @property
    def counts(self) -> dict[str, Any]:
        """The `tally` as plain values."""
        return self.tally.as_dict()

    @property
    def tractogram(self) -> Tractogram:
        """A nibabel tractogram; with per-point values it has the "stop_reasons" too."""
        if len(self) == 0:
            return Tractogram(affine_to_rasmm=np.eye(4))
        reasons = {"stop_reasons": self.stop_reasons.astype(np.float32)}
        return Tractogram(
            self.streamlines,
            data_per_streamline={} if self.values is None else reasons,
            data_per_point=self.point_values,
            affine_to_rasmm=np.eye(4),
        )

    def to_sft(self, reference: Any = None) -> Any:
        """The `tractogram` as DIPY's `StatefulTractogram`, in RAS mm.

        Parameters
        ----------
        reference : Grid, path, image or header, optional
            By default the grid of the scan that was tracked.

        Returns
        -------
        StatefulTractogram
            With its own copy of the points, which DIPY moves in place between spaces.
        """
        reference = self.grid if reference is None else reference
        if reference is None:
            raise ValueError("these tracks do not know their scan: give a reference")
        return stateful(self.tractogram, reference)

    @classmethod
    def concatenate(cls, batches: Sequence["Tracks"]) -> "Tracks":
        """One or more batches as one."""
        tally = Tally()
        for batch in batches:
            tally.add(batch.tally)
        arrays: dict[str, Any] = {
            name: None if first is None else np.concatenate([vars(b)[name] for b in batches])
            for name, first in vars(batches[0]).items()
            if name not in ("tally", "grid")
        }
        return cls(tally=tally, grid=batches[0].grid, **arrays)


def stateful(tractogram: Tractogram, reference: Any) -> Any:
    """A copy of a tractogram in RAS mm as DIPY's `StatefulTractogram`, on a grid or an image."""
    from dipy.io.stateful_tractogram import Space, StatefulTractogram

    if isinstance(reference, Grid):
        sizes, voxel_size = np.array(reference.shape), reference.voxel_size
        reference = (reference.affine, sizes, voxel_size, reference.orientation)
    copy = tractogram.copy()
    return StatefulTractogram(
        copy.streamlines,
        reference,
        Space.RASMM,
        data_per_point=copy.data_per_point,
        data_per_streamline=copy.data_per_streamline,
    )
