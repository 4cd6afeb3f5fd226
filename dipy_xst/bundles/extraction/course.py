"""The course that a bundle's definition asks of a streamline: its way round, ends and side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.streamlines import Tractogram

from dipy_xst._kernels import compiled
from dipy_xst.align import TemplateMap
from dipy_xst.bundles.definitions.bundle import MIDLINE_SLACK, Bundle
from dipy_xst.core import Region
from dipy_xst.core.segments import as_rows, cut, packed
from dipy_xst.core.stretches import Stretches


@dataclass(frozen=True)
class Course:
    """A bundle's rules on one side of one scan."""

    bundle: Bundle
    side: str
    regions: Mapping[str, Region]
    template: TemplateMap
    own: frozenset[str] = frozenset()  # the regions that the user gave

    def joined(self, names: Sequence[str]) -> Region:
        """The named regions as one."""
        return Region.union([self.regions[name] for name in names])

    def start_indices(self, lines: Tractogram) -> np.ndarray:
        """The index of each streamline's point that is nearest the centre of the start."""
        return nearest_indices(*flat(lines), centres(self.regions, [self.bundle.start]))

    def follow(self, found: Tractogram, *, trim_end: bool) -> tuple[Tractogram, np.ndarray]:
        """Turn each streamline to run from the start, trim it, and tell if it joins the end."""
        if not len(found):
            return found, np.zeros(0, bool)
        bundle, (points, sizes) = self.bundle, flat(found)
        level = self.start_indices(found)
        onwards = centres(self.regions, bundle.through[:1] or bundle.ends)
        # The tips do not tell which way a line runs, since either may have gone astray.
        backwards = nearest_indices(points, sizes, onwards) < level
        whole = Stretches.of(sizes)
        points = whole.take(points, backwards)
        start = whole.first + np.where(backwards, sizes - 1 - level, level)
        before, after = Stretches(whole.first, start), Stretches(start + 1, whole.end)
        first = before.end_of(self._outside(bundle.trim.start, before, points))
        end, passing = whole.end, np.zeros(len(sizes), bool)
        if trim_end and (bundle.trim.end or np.isfinite(bundle.trim.overshoot)):
            leaves = self._leaving_end(after, points)
            passing = Stretches(leaves, whole.end).lengths(points) > bundle.trim.overshoot
            end = np.where(passing, whole.end, leaves) if bundle.trim.end else whole.end
        ranks = np.where(backwards, whole.end - [end, first], [first, end] - whole.first)
        lines = take_points(found, Stretches(*ranks), backwards)
        joins = self.joined(bundle.ends).entered_by(lines.streamlines)
        joins &= ~passing & ~self._ends_wrongly(lines)
        joins[joins] = self._obeys_midline(Stretches(first, end).only(joins), points)
        return lines, joins

    def _leaving_end(self, after: Stretches, points: np.ndarray) -> np.ndarray:
        """The row at which each line is past its end. These are its points `after` the start."""
        at_end = after.where(self.joined(self.bundle.ends).contains, points)
        if not self.bundle.trim.end:
            return after.end_of(at_end)
        beyond = Stretches(after.first_of(at_end), after.end)
        outside = self._outside(self.bundle.trim.end, beyond, points)
        return beyond.first_of(outside[~np.isin(outside, at_end, kind="table")])

    def _ends_wrongly(self, lines: Tractogram) -> np.ndarray:
        """A zone that the user gave holds, whatever lies there, since function can move."""
        if not self.bundle.wrong_end or not self.template.found_head:
            return np.zeros(len(lines), bool)
        points, sizes = flat(lines)
        wrong = self.joined(self.bundle.wrong_end).contains(points[np.cumsum(sizes) - 1])
        for name in self.own.intersection(self.bundle.ends):
            wrong &= ~self.regions[name].entered_by(lines.streamlines)
        return wrong

    def _outside(self, name: str, among: Stretches, points: np.ndarray) -> np.ndarray:
        """The rows that the trimming region `name` does not keep. A lost template cuts nothing."""

        def is_outside(own: np.ndarray) -> np.ndarray:
            if name in self.regions:
                return ~self.regions[name].contains(own)
            sign = self.bundle.sides[self.side]
            return ~self.bundle.regions[name].contains(self.template.to_template(own), sign)

        cuts = name in self.regions or (name and self.template.found_head)
        return among.where(is_outside, points) if cuts else np.zeros(0, int)

    def _obeys_midline(self, lines: Stretches, points: np.ndarray) -> np.ndarray:
        if self.bundle.midline == "may_cross" or not self.template.found_head:
            return np.ones(len(lines.first), bool)
        x, own = self.template.to_template(lines.take(points))[:, 0], Stretches.of(lines.sizes)
        if self.bundle.midline in ("cross", "decussate"):
            return (own.least(x, 0) < 0) & (own.least(-x, 0) < 0)
        return own.least(x if self.side == "right" else -x, 0) >= -MIDLINE_SLACK


def centres(regions: Mapping[str, Region], names: Sequence[str]) -> np.ndarray:
    """The centre of each of the named regions that is not empty, as (N, 3)."""
    clouds = [regions[name].points() for name in names]
    return np.reshape([cloud.mean(axis=0) for cloud in clouds if len(cloud)], (-1, 3))


def flat(lines: Tractogram) -> tuple[np.ndarray, np.ndarray]:
    """All the points of a tractogram end to end, and the size of each streamline."""
    points, sizes = packed(lines.streamlines)
    return points.reshape(-1, 3), sizes


def nearest_indices(points: np.ndarray, sizes: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The index of each streamline's point that is nearest to any of the (N, 3) `targets`."""
    ranks = np.zeros(len(sizes), np.int64)
    if len(sizes) and len(targets):
        ends = as_rows(np.asarray(targets, float))
        compiled("assembly").nearest_ranks(as_rows(points), np.array(sizes, np.int64), ends, ranks)
    return ranks


def take_points(
    lines: Tractogram, ranks: Stretches, backwards: np.ndarray | bool = False
) -> Tractogram:
    """The same streamlines with their values, as `cut` leaves them."""
    return Tractogram(
        cut(lines.streamlines, ranks, backwards),
        # Why each end stopped no longer holds once streamlines are turned and cut.
        {k: v for k, v in lines.data_per_streamline.items() if k != "stop_reasons"},
        {k: cut(v, ranks, backwards) for k, v in lines.data_per_point.items()},
        affine_to_rasmm=np.eye(4),
    )
