"""Reasons to doubt one bundle, in words for the person who reads it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from dipy_xst.bundles.definition import OTHER, WHOLE, Bundle
from dipy_xst.bundles.effects import FEW_STREAMLINES, INTERRUPTED, PARTLY_INTERRUPTED, effects_of
from dipy_xst.bundles.grades import LEAST_IN_VIEW, POOR, grade_of, is_covered, is_unsupported
from dipy_xst.bundles.measures import Row
from dipy_xst.bundles.names import Key, label
from dipy_xst.bundles.placement import LESION_REACH, Placement
from dipy_xst.bundles.stumps import STOP_DISTANCE
from dipy_xst.bundles.wording import inline
from dipy_xst.quality.findings import Finding

MAX_TILT = 40.0  # degrees; those of a healthy brain lie about 20 from a definition's
COVERED = 0.9
MOSTLY = 0.75
# For a whole tract. Sampling also seeds the cortex, loses many paths, and keeps only half.
FEW_PER_SEED, FEW_PER_SAMPLED_SEED = 0.02, 0.0015
SMALL_SHARE = 0.01  # of its tract, for a part
UNEQUAL = 4.0  # times as many streamlines per seed on one side


def is_sparse(part: Row) -> bool:
    """Whether a part's streamlines are too few to show where its fibres run."""
    return part["streamlines"] < FEW_STREAMLINES or part["share"] < SMALL_SHARE


def is_weak(part: Row) -> bool:
    """Whether a part is too sparse, or graded too low, to be planned on."""
    return is_sparse(part) or grade_of(part) == POOR


def region_findings(placements: Sequence[Placement], found_head: bool) -> Iterator[Finding]:
    """Doubts about the regions of one bundle."""
    bundle = placements[0].tract.bundle

    def regions(chosen: Sequence[Placement]) -> str:
        return _listed([(p.shape.title, p.tract.side) for p in chosen], "region")

    # A lesion turns the fibres beside it, and has a warning of its own.
    if tilted := [p for p in placements if p.tilt > MAX_TILT and not p.by_lesion]:
        yield Finding(
            f"The fibres in the {regions(tilted)} do not run as those of the {bundle.spoken('')} "
            "should. The region is misplaced, the tract is displaced, or the gradient table is "
            "wrong.",
            serious=True,
        )
    cut = [p for p in placements if p.coverage < COVERED and p.name not in p.tract.replaced]
    if cut and found_head:
        least = min(p.coverage for p in cut)
        yield Finding(
            f"The scan does not cover the whole {bundle.spoken('')}: it cuts off the "
            f"{regions(cut)} (as little as {least:.0%} is in view).",
            serious=least < LEAST_IN_VIEW,
        )
    # An end may well reach beyond the cortex.
    deep = [p for p in placements if p.name in (bundle.start, *bundle.through)]
    masked = [p for p in deep if p.in_mask < MOSTLY and p.name not in p.tract.replaced]
    if masked and found_head:
        least = min(p.in_mask for p in masked)
        yield Finding(
            f"The brain's mask leaves out much of the {regions(masked)} (as little as {least:.0%} "
            "is inside), so fibres there are missed. Check regions/brain.nii.gz, or give --mask.",
            serious=least < LEAST_IN_VIEW,
        )
    for p in placements:
        if p.wrong_side > MOSTLY:
            yield Finding(
                f"Your {label(bundle.name, p.name, p.tract.side)} region lies mostly in the other "
                "hemisphere. A region is named for the side of the brain, not of the body.",
                serious=True,
            )
    if near := [p for p in placements if p.by_lesion]:
        yield Finding(
            f"The lesion is within {LESION_REACH:g} mm of the template's {regions(near)}. "
            "The push of a lesion can only be estimated: check the pictures, or give your own."
        )
    for p in placements:
        if distance := p.tract.moved.get(p.name):
            own = p.name in p.tract.replaced
            whose = f"Your {label(bundle.name, p.name, p.tract.side)} region" if own else None
            yield Finding(
                f"{whose or f'The {regions([p])}'} missed the streamlines that join the other "
                f"regions of the {bundle.spoken(p.tract.side)}, so it was moved {distance:.0f} mm "
                "onto them. Check in the pictures that they are that tract.",
                serious=own,
            )


def is_found(whole: Row) -> bool:
    """Whether a tract has too many streamlines for them to be strays."""
    least = FEW_PER_SAMPLED_SEED if grade_of(whole) else FEW_PER_SEED
    return whole["streamlines"] >= FEW_STREAMLINES and whole["per_seed"] >= least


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


def tract_findings(bundle: Bundle, rows: Mapping[Key, Row]) -> Iterator[Finding]:
    """Doubts about the streamlines of one bundle."""
    yields, parts, excused = {}, {}, size_note(bundle, rows) and bundle.smaller_side
    for side in bundle.sides:
        whole = rows[Key(bundle.name, side, WHOLE)]
        if INTERRUPTED in effects_of(whole) or side == excused:
            continue  # that is told elsewhere
        if not is_found(whole):
            yield Finding(
                f"The {bundle.spoken(side)} was not found: too few streamlines "
                f"({whole['streamlines']}) join the {bundle.regions[bundle.start].title} to the "
                f"{bundle.report.ends}. That is no evidence that the tract is absent.",
                serious=True,
            )
            continue
        if is_unsupported(whole):
            yield Finding(
                f"The scan gives little support to the {bundle.spoken(side)}. What is drawn may be "
                "other fibres that join the same regions, and the tract may lie elsewhere.",
                serious=True,
            )
        elif grade_of(whole) == POOR:
            yield Finding(
                f"The {bundle.spoken(side)} repeats poorly (an overlap of "
                f"{whole['repeatability']:.2f}). Another scan would draw it differently.",
                serious=True,
            )
        yields[side] = whole["per_seed"]
        for name, part in bundle.parts.items():
            # That a turn was not measured is usual, and is told on the first page.
            row = rows[Key(bundle.name, side, name)]
            if not (part.turns or part.expected or INTERRUPTED in effects_of(row)):
                parts[bundle.regions[part.region].title, side] = row
    if empty := [zone for zone, row in parts.items() if not row["streamlines"]]:
        yield Finding(
            f"No streamline reaches the {_listed(empty, 'zone')}. Those fibres are not shown, and "
            "no distance counts them. That is no evidence that they are absent."
        )
    if sparse := [zone for zone, row in parts.items() if row["streamlines"] and is_sparse(row)]:
        yield Finding(
            f"Very few streamlines reach the {_listed(sparse, 'zone')}. "
            "The true bundle is probably wider than it is drawn."
        )
    poor = [zone for zone, row in parts.items() if is_weak(row) and not is_sparse(row)]
    if unsupported := [zone for zone in poor if is_unsupported(parts[zone])]:
        yield Finding(
            f"The scan gives little support to the fibres to the {_listed(unsupported, 'zone')}. "
            "They may be false, or run where none are shown."
        )
    if poor := [zone for zone in poor if zone not in unsupported]:
        yield Finding(
            f"The fibres to the {_listed(poor, 'zone')} repeat poorly. Another scan would draw "
            "them differently, so they may run where none are shown."
        )
    if len(yields) == 2 and max(yields.values()) > UNEQUAL * min(yields.values()):
        weak = bundle.spoken(min(yields, key=yields.__getitem__))
        yield Finding(f"The {weak} has far fewer streamlines than the other side's.")


def lesion_findings(bundle: Bundle, rows: Mapping[Key, Row]) -> Iterator[Finding]:
    """Where a lesion breaks one bundle, and the streamlines that its margins leave out."""
    for side in bundle.sides:
        yield from _interruptions(bundle, side, rows)
        other = rows.get(Key(bundle.name, side, OTHER), {})
        follow = f"follow the {bundle.spoken(side)} without reaching the {bundle.report.ends}"
        if other.get("in_lesion") and not rows[Key(bundle.name, side, WHOLE)]["in_lesion"]:
            yield Finding(
                f"The lesion is entered by {other['in_lesion']:,} of the streamlines that "
                f"{follow}. They may be fibres of the tract, and then there is no margin."
            )
        counted = rows[Key(bundle.name, side, WHOLE)].get("margin_low_mm") == 0
        if other.get("stopped_at_lesion", 0) >= FEW_STREAMLINES and not counted:
            yield Finding(
                f"{other['stopped_at_lesion']:,} streamlines {follow}, and end within "
                f"{STOP_DISTANCE:g} mm of the lesion. Its fibres may go on through or beside the "
                "lesion, closer than the distances say."
            )


def _interruptions(bundle: Bundle, side: str, rows: Mapping[Key, Row]) -> Iterator[Finding]:
    unknown = "They may be destroyed, or be there and too compressed or infiltrated to trace."
    name, whole = bundle.spoken(side), effects_of(rows[Key(bundle.name, side, WHOLE)])
    if INTERRUPTED in whole:
        yield Finding(
            f"The {name} is interrupted: its fibres cannot be followed past the lesion. {unknown} "
            "Assume that there is no margin.",
            serious=True,
        )
        return
    parts = {inline(p.title): rows[Key(bundle.name, side, n)] for n, p in bundle.parts.items()}
    if broken := [title for title, row in parts.items() if INTERRUPTED in effects_of(row)]:
        yield Finding(
            f"The {' and '.join(broken)} fibres of the {name} are interrupted at the lesion. "
            f"{unknown} Assume that they have no margin."
        )
    elif PARTLY_INTERRUPTED in whole:
        yield Finding(
            f"The {name} is partly interrupted: some fibres stop at the lesion. {unknown}"
        )


def _listed(pairs: Iterable[tuple[str, str]], noun: str) -> str:
    """Such as "left hand and left face zones", from each one's title and side."""
    sides: dict[str, list[str]] = {}
    for title, side in pairs:
        sides.setdefault(title, []).append(side)
    count = sum(map(len, sides.values()))
    *others, last = [
        title if found == ["both"] else f"{' and '.join(found)} {title}"
        for title, found in sides.items()
    ]
    joint = ", and " if count > len(sides) else " and "
    listed = joint.join([", ".join(others), last]) if others else last
    return f"{listed} {noun}{'s' * (count > 1)}"
