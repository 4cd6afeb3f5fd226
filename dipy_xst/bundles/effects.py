"""What a lesion has done to each part of a tract, against the other side."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from dipy_xst.align import PreparedScan, TemplateMap
from dipy_xst.bundles.definition import WHOLE
from dipy_xst.bundles.drawings import Drawings
from dipy_xst.bundles.extraction import Tract
from dipy_xst.bundles.grades import FEW_STREAMLINES
from dipy_xst.bundles.stumps import find_stumps
from dipy_xst.core import Region, Volume
from dipy_xst.tracking import Tracker

MOST_LINES = 500  # of a part, for its shares
CROSSING = 3.0  # mm inside a region, for a streamline to run through it
WALL = 1.5  # mm of a core's surface, which the streamlines beside it graze

DISPLACED, IN_OEDEMA, IN_LESION = "displaced", "in oedema", "in the lesion"
PARTLY_INTERRUPTED, INTERRUPTED = "partly interrupted", "interrupted"
TOUCHING, PERHAPS_TOUCHING = "touches the lesion", "may touch the lesion"
CONTACT = (INTERRUPTED, PARTLY_INTERRUPTED, IN_LESION, TOUCHING, PERHAPS_TOUCHING)
LEAST_DISPLACEMENT = 2.0  # mm
NOTABLE = 0.1  # of a part's streamlines
IN_THE_WAY = 0.2  # of the other side's streamlines, once they are laid on this side
SURVIVING = 0.02  # of the other side's streamlines for each seed


def with_effects(
    tract: Tract, twin: Tract | None, drawings: Drawings, prepared: PreparedScan, tracker: Tracker
) -> Tract:
    """`tract` with its `stopped` and `effects`, if there is a lesion. `twin` is the other side."""
    if (core := drawings.core or drawings.lesion) is None:
        return tract
    template, parts = prepared.template, (WHOLE, *tract.bundle.parts)
    expected = {part: _expected(twin, part, template) for part in parts}
    stopped = find_stumps(tract, expected, core, prepared, tracker)
    inside, effects = _beneath_wall(core), {}
    oedema = drawings.all_oedema(prepared)
    for part in parts:
        lines = _some(tract.parts[part].streamlines)
        usual = twin.per_seed[part] if twin and len(twin.parts[part]) >= FEW_STREAMLINES else 0
        effects[part] = {
            "displaced_mm": _displacement(lines, template),
            "oedema_share": _share(lines, oedema) if oedema else 0.0,
            "core_share": _share(lines, inside),
            "expected_core_share": _share(expected[part], inside),
            "of_other_side": tract.per_seed[part] / usual if usual else np.nan,
            "stopped": len(stopped[part]),
        }
    return replace(tract, stopped=stopped, effects=effects)


def effects_of(row: Mapping[str, float]) -> list[str]:
    """The words for a part with these measures, the gravest first."""
    if "displaced_mm" not in row:
        return []
    stopped = row["stopped"] >= FEW_STREAMLINES
    in_the_way = row["expected_core_share"] >= IN_THE_WAY
    lost = row["streamlines"] < FEW_STREAMLINES and (stopped or in_the_way)
    # Healthy sides can differ fourfold in streamlines, so their number alone says little.
    if lost or (in_the_way and row["of_other_side"] < SURVIVING):
        return [INTERRUPTED]
    avoided = not row["core_share"] >= row["expected_core_share"] / 2
    holds = {
        PARTLY_INTERRUPTED: stopped and in_the_way and avoided and not row["of_other_side"] > 1,
        IN_LESION: row["core_share"] >= NOTABLE,
        TOUCHING: row.get("margin_mm", row.get("lesion_min_mm")) == 0,
        PERHAPS_TOUCHING: row.get("margin_low_mm") == 0,
        DISPLACED: row["displaced_mm"] >= LEAST_DISPLACEMENT,
        IN_OEDEMA: row["oedema_share"] >= NOTABLE,
    }
    return _in_order({word for word, is_so in holds.items() if is_so})


def joint_effects(whole: Mapping[str, float], parts: Iterable[Mapping[str, float]]) -> list[str]:
    """The words for a whole tract. What has befallen one of its parts has befallen it."""
    if (own := effects_of(whole)) == [INTERRUPTED]:
        return own
    words = {PARTLY_INTERRUPTED if w == INTERRUPTED else w for p in parts for w in effects_of(p)}
    return _in_order({*own, *words})


def _in_order(words: set[str]) -> list[str]:
    """A touch goes without saying beside anything graver."""
    contact = [word for word in CONTACT if word in words]
    contact[1:] = [word for word in contact[1:] if word not in (TOUCHING, PERHAPS_TOUCHING)]
    return contact + [word for word in (DISPLACED, IN_OEDEMA) if word in words]


def _expected(twin: Tract | None, part: str, template: TemplateMap) -> list[np.ndarray]:
    """A part of the other side's tract, laid where its anatomy is on this side."""
    if not twin or not template.found_head or not (lines := _some(twin.parts[part].streamlines)):
        return []
    cuts = np.cumsum([len(line) for line in lines])[:-1]
    return np.split(template.other_side(np.concatenate(lines)), cuts)


def _displacement(lines: Sequence[np.ndarray], template: TemplateMap) -> float:
    """The median over the streamlines of the farthest that any point of one was pushed."""
    if not lines:
        return np.nan
    firsts = np.cumsum([0, *map(len, lines)])[:-1]
    pushes = np.maximum.reduceat(template.pushed_by(np.concatenate(lines)), firsts)
    return round(float(np.median(pushes)), 1)


def _beneath_wall(core: Volume) -> Region:
    """The core without its wall, or all of one that is too thin for that."""
    mask, sizes = core.cropped(), core.grid.voxel_size
    depth = ndimage.distance_transform_edt(np.pad(mask.data, 1), sizes)[1:-1, 1:-1, 1:-1]
    deep = depth - sizes.min() / 2 > WALL
    return Region.of((deep if deep.any() else mask.data, mask.affine))


def _some(lines: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [lines[i] for i in range(0, len(lines), max(len(lines) // MOST_LINES, 1))]


def _share(lines: Sequence[np.ndarray], region: Region) -> float:
    """Of the `lines` that run through `region`."""
    return float(np.mean(region.length_inside(lines) >= CROSSING)) if len(lines) else np.nan
