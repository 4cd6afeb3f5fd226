"""The nearest of many points that lie on a surface."""

import numpy as np

from dipy_xst._kernels import compiled
from dipy_xst.core.segments import norms

FINEST, SPLIT, LEVELS = 1.0, 4, 3  # mm of the least cells; and so many to a side of the next


class PointSearch:
    """Points in nested boxes that fit them tightly.

    SciPy's tree has loose cells, so from afar it looks at most of a hollow surface.
    """

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        cells = np.floor((points - points.min(axis=0)).T / FINEST).astype(np.int64)
        coarsest = cells // SPLIT ** (LEVELS - 1)
        keys = np.ravel_multi_index(tuple(coarsest), coarsest.max(axis=1) + 1)
        for level in reversed(range(LEVELS - 1)):
            inner = tuple(cells // SPLIT**level % SPLIT)
            keys = keys * SPLIT**3 + np.ravel_multi_index(inner, (SPLIT,) * 3)
        self._order = np.argsort(keys, kind="stable")
        self._sorted, keys = np.ascontiguousarray(points[self._order], float), keys[self._order]
        low, high, offset = self._sorted, self._sorted, 0
        boxes, runs = list[np.ndarray](), list[np.ndarray]()
        for _ in range(LEVELS):
            firsts = np.flatnonzero(np.r_[True, np.diff(keys) > 0])
            runs.append(offset + np.column_stack([firsts, np.r_[firsts[1:], len(keys)]]))
            low, high = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
            offset, keys = sum(map(len, boxes)), keys[firsts] // SPLIT**3
            boxes.append(np.hstack([low, high]))
        self._boxes, self._runs, self._top = np.vstack(boxes), np.vstack(runs), offset

    def query(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance from each of the (N, 3) `places` to its nearest point, and that one's index.

        It is quickest if each place is near the last.
        """
        places, found = np.array(places, float, order="C"), np.empty(len(places), np.int64)
        compiled("nearness").search(self._sorted, self._boxes, self._runs, self._top, places, found)
        return norms(places - self._sorted[found]), self._order[found]
