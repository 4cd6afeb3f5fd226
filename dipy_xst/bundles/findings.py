"""The rules by which a bundle is doubted. A doubt that can be put in mm is in its range instead."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from dipy_xst.align.template_map import SIDES
from dipy_xst.bundles.definition import OTHER, WHOLE, Bundle
from dipy_xst.bundles.effects import INTERRUPTED, effects_of
from dipy_xst.bundles.faults import Doubt, Fault
from dipy_xst.bundles.grades import (
    FEW_STREAMLINES,
    LEAST_IN_VIEW,
    POOR,
    grade_of,
    is_covered,
    is_found,
    is_sparse,
    is_unsupported,
    is_weak,
)
from dipy_xst.bundles.measures import Row
from dipy_xst.bundles.names import Key
from dipy_xst.bundles.placement import Placement
from dipy_xst.bundles.wording import inline, listed

MAX_TILT = 40.0  # degrees; those of a healthy brain lie about 20 from a definition's
COVERED = 0.9
MOSTLY = 0.75
UNEQUAL = 4.0  # times as many streamlines per seed on one side
NEAR = 20.0  # mm from a lesion, beyond which a tract does not bear on the operation
CLOSE = 5.0  # mm from a lesion, within which what is traced thinly needs a word


def region_doubts(placement: Placement, found_head: bool) -> Iterator[Doubt]:
    """About one region of one tract."""
    tract, name, title = placement.tract, placement.name, placement.shape.title
    doubt, own = partial(Doubt, bundle=tract.bundle, side=tract.side), name in tract.replaced
    # A lesion turns the fibres beside it.
    if placement.tilt > MAX_TILT and not placement.by_lesion:
        yield doubt(Fault.TILTED, detail=title, serious=True)
    if found_head and not own:
        if (share := placement.coverage) < COVERED:
            yield doubt(Fault.CUT_OFF, detail=title, serious=share < LEAST_IN_VIEW)
        # An end may well reach beyond the cortex.
        is_deep = name in (tract.bundle.start, *tract.bundle.through)
        if is_deep and (share := placement.in_mask) < MOSTLY:
            yield doubt(Fault.MASKED, detail=title, serious=share < LEAST_IN_VIEW)
    if placement.wrong_side > MOSTLY:
        yield doubt(Fault.WRONG_SIDE, detail=title, serious=True)
    if distance := tract.moved.get(name):
        detail = f"{'your ' * own}{title}, by {distance:.0f} mm"
        yield doubt(Fault.MOVED, detail=detail, serious=own)


def tract_doubts(
    bundle: Bundle, rows: Mapping[Key, Row], lesion_side: str | None
) -> Iterator[Doubt]:
    """About the streamlines of one bundle."""
    yields, excused = {}, size_note(bundle, rows) and bundle.smaller_side
    for side in bundle.sides:
        whole, doubt = rows[Key(bundle.name, side, WHOLE)], partial(Doubt, bundle=bundle, side=side)
        if INTERRUPTED in effects_of(whole):
            yield doubt(Fault.INTERRUPTED, serious=True)
            continue
        for name, part in bundle.parts.items():
            if INTERRUPTED in effects_of(rows[Key(bundle.name, side, name)]):
                yield doubt(Fault.INTERRUPTED, detail=inline(part.title))
        if strays_reach(whole, rows.get(Key(bundle.name, side, OTHER), {})):
            yield doubt(Fault.STRAYS)
        if side == excused:
            continue
        if is_found(whole):
            yields[side] = whole["per_seed"]
        if fault := _failure(whole):
            is_far = {side, lesion_side} == set(SIDES) and not least_distance(whole) <= NEAR
            yield doubt(Fault.FAR_SIDE if is_far else fault, serious=True)
            continue
        for name in weak_parts(bundle, side, rows):
            yield doubt(Fault.WEAK, detail=inline(bundle.parts[name].title))
    if len(yields) == 2 and max(yields.values()) > UNEQUAL * min(yields.values()):
        side = min(yields, key=yields.__getitem__)
        if not least_distance(rows[Key(bundle.name, side, WHOLE)]) > CLOSE:
            yield Doubt(Fault.UNEQUAL, bundle, side)


def _failure(whole: Row) -> Fault | None:
    if not is_found(whole):
        return Fault.NOT_FOUND
    if grade_of(whole) == POOR:
        return Fault.UNSUPPORTED if is_unsupported(whole) else Fault.UNREPEATABLE
    return None


def least_distance(row: Row) -> float:
    """The low end of a margin's range, or a single pass's gap; NaN if there is neither."""
    return row.get("margin_low_mm", row.get("lesion_min_mm", float("nan")))


def weak_parts(bundle: Bundle, side: str, rows: Mapping[Key, Row]) -> list[str]:
    """Those that are traced too poorly to plan on. With a lesion, only any that bear on it."""
    whole, weak = rows[Key(bundle.name, side, WHOLE)], []
    for name, part in bundle.parts.items():
        row = rows[Key(bundle.name, side, name)]
        # That a turn was not measured is usual, and is told on the first page.
        if part.is_elusive or not is_weak(row):
            continue
        if row.get("margin_mm") == 0 or INTERRUPTED in effects_of(row):
            continue  # it can be no nearer
        # A few streamlines do not tell where their part runs.
        is_far = least_distance(whole) > NEAR if is_sparse(row) else least_distance(row) > CLOSE
        weak += [name] * (not is_far)
    return weak


def strays_reach(whole: Row, other: Row) -> bool:
    """Whether a single pass's other streamlines reach a lesion that its tract does not enter."""
    reach = other.get("in_lesion") or other.get("stopped_at_lesion", 0) >= FEW_STREAMLINES
    return bool(reach and "margin_mm" not in whole and not whole["in_lesion"])


def size_note(bundle: Bundle, rows: Mapping[Key, Row]) -> str:
    """A sentence if the side on which a bundle is often small is so here; else nothing."""
    if bundle.smaller_side not in bundle.sides:
        return ""
    wholes = {side: rows[Key(bundle.name, side, WHOLE)] for side in bundle.sides}
    small, (large,) = wholes.pop(bundle.smaller_side), wholes.values()
    parts = [rows[Key(bundle.name, bundle.smaller_side, part)] for part in bundle.parts]
    # With a lesion in its way, or a poor tract on both sides, there is another cause.
    if not is_found(large) or grade_of(large) == POOR or not is_covered(small) or effects_of(small):
        return ""
    weak = not is_found(small) or grade_of(small) == POOR or any(map(is_weak, parts))
    if not weak and large["per_seed"] <= UNEQUAL * small["per_seed"]:
        return ""
    if is_unsupported(small):
        return (
            f"The {bundle.spoken(bundle.smaller_side)} is small or absent here, as it is in many "
            "healthy people. The scan gives little support to what is drawn."
        )
    return (
        f"The {bundle.spoken(bundle.smaller_side)} is small or faint here, as it is in many "
        "healthy people. Its grade tells how far it can be trusted."
    )


def region_note(placements: Sequence[Placement]) -> str:
    """A sentence if a lesion lies beside any of the template's regions; else nothing."""
    near = (f"the {p.tract.bundle.spoken(p.tract.side)}" for p in placements if p.by_lesion)
    if not (names := list(dict.fromkeys(near))):
        return ""
    return (
        f"The lesion lies beside regions that chose {listed(names)}. They were made to follow "
        "its push, and each bundle's page shows them."
    )
