"""The candidate streamlines of one batch of seeds, as runs of rows in the path buffer."""

from dataclasses import dataclass

import numpy as np

from dipy_xst._kernels import layout
from dipy_xst.core.stretches import Stretches
from dipy_xst.tracking.engine import Engine, make_starts, next_row, stretches_of

MAX_BRANCHES = 24
"""The most secondary paths from each half of a main path."""

_ROW, _COUNT, _REASON = layout.FIRST_ROW, layout.N_POINTS, layout.REASON
_SLACK = 1e-3  # mm, so that rounding does not cost a path its last step


@dataclass
class Candidates:
    """For each streamline: its `pieces` for the kernel, its length in mm, its two stop reasons,
    the marks of its halves, and the index of the start that it grew from. Main paths come first,
    one for each start."""

    pieces: np.ndarray
    lengths: np.ndarray
    reasons: np.ndarray
    marks: np.ndarray
    origins: np.ndarray


def _pieces(back: np.ndarray, stem: np.ndarray, branch: np.ndarray | None = None) -> np.ndarray:
    pieces = np.zeros((len(back), layout.PIECE_COLUMNS), dtype=np.int64)
    pieces[:, layout.BACK_ROW] = back[:, _ROW]
    pieces[:, layout.BACK_POINTS] = back[:, _COUNT] - 1
    pieces[:, layout.STEM_ROW] = stem[:, _ROW]
    pieces[:, layout.STEM_POINTS] = stem[:, _COUNT]
    if branch is not None:
        pieces[:, layout.BRANCH_ROW] = branch[:, _ROW] + 1
        pieces[:, layout.BRANCH_POINTS] = branch[:, _COUNT] - 1
    return pieces


def trace_candidates(
    engine: Engine, points: np.ndarray, headings: np.ndarray, max_length: float, *, branch: bool
) -> Candidates:
    """Trace both ways from each of `points`, and with `branch` the secondary paths too."""
    longest = max_length + _SLACK
    forward = engine.trace(make_starts(points, headings, longest))
    ahead = engine.lengths(forward[:, _ROW], forward[:, _COUNT])
    lost = forward[:, _REASON] == layout.IN_EXCLUDED  # and so the other half is given no length
    room = np.where(lost, 0, longest - ahead)
    backward = engine.trace(make_starts(points, -headings, room), next_row(forward))
    backward[lost, _REASON] = layout.IN_EXCLUDED
    behind = engine.lengths(backward[:, _ROW], backward[:, _COUNT])
    main = Candidates(
        _pieces(backward, forward),
        ahead + behind,
        np.column_stack([backward[:, _REASON], forward[:, _REASON]]),
        backward[:, layout.MARKS] | forward[:, layout.MARKS],
        np.arange(len(points)),
    )
    if not branch or len(points) == 0:
        return main
    halves = np.concatenate([forward, backward])
    secondary = _branches(engine, halves, np.concatenate([behind, ahead]), longest)
    pairs = zip(vars(main).values(), vars(secondary).values(), strict=True)
    return Candidates(*(np.concatenate(pair) for pair in pairs))


def _forks(path: np.ndarray, halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The halves and rows at which branches start, thinned evenly to `MAX_BRANCHES` each."""
    traced = stretches_of(halves)
    # A seed's other fibre has a main path of its own.
    along = Stretches(traced.first + 1, traced.end)
    rows = along.where(lambda own: own[:, layout.OTHER : layout.OTHER + 3].any(axis=1), path)
    half = np.searchsorted(traced.first, rows, side="right") - 1
    found = np.bincount(half, minlength=len(halves))
    rank = np.arange(len(half)) - (np.cumsum(found) - found)[half]
    chosen = rank * MAX_BRANCHES % found[half] < MAX_BRANCHES
    return half[chosen], rows[chosen]


def _branches(
    engine: Engine, halves: np.ndarray, opposite: np.ndarray, longest: float
) -> Candidates:
    """Secondary paths of `halves`, the forward halves and then the backward ones.

    `opposite` holds the length of each one's other half.
    """
    half, rows = _forks(engine.path, halves)
    points = engine.path[rows, :3]
    others = engine.path[rows, layout.OTHER : layout.OTHER + 3]
    arriving = (points - engine.path[rows - 1, :3]) * engine.voxel_size
    others[np.sum(others * arriving, axis=1) < 0] *= -1
    stems = halves[half]
    stems[:, _COUNT] = rows - stems[:, _ROW] + 1
    so_far = opposite[half] + engine.lengths(stems[:, _ROW], stems[:, _COUNT])
    branches = engine.trace(make_starts(points, others, longest - so_far), next_row(halves))
    grown = branches[:, _COUNT] > 1
    half, stems, branches = half[grown], stems[grown], branches[grown]
    n_main = len(halves) // 2
    backs = halves[(half + n_main) % len(halves)]
    return Candidates(
        _pieces(backs, stems, branches),
        so_far[grown] + engine.lengths(branches[:, _ROW], branches[:, _COUNT]),
        np.column_stack([backs[:, _REASON], branches[:, _REASON]]),
        backs[:, layout.MARKS] | stems[:, layout.MARKS] | branches[:, layout.MARKS],
        half % n_main,
    )
