"""The first page: what is near the lesion and how sure that is, or else what was found."""

import math
from collections.abc import Iterator

from dipy_xst.bundles import OTHER, WHOLE, Bundle, Search, Tract
from dipy_xst.bundles.definitions.wording import capitalised, listed
from dipy_xst.bundles.lesions.effects import DISPLACED, INTERRUPTED
from dipy_xst.bundles.review.grades import (
    is_covered,
    is_found,
    is_unsupported,
    verdict_of,
)
from dipy_xst.bundles.review.rules import margin_of, strays_reach, weak_parts
from dipy_xst.bundles.thresholds import REVIEW
from dipy_xst.report.lesions import displacement, oedema_note
from dipy_xst.report.numbers import NOTHING, margin_range, millimetres
from dipy_xst.report.page import Answer, Entry
from dipy_xst.report.styles import styles

FEW_TRACTS = 4  # so many are all listed
MOST_CAUTIONS = 2  # on the first page, beside every serious warning
VERDICTS = {"ok": "The automatic checks found no fault", "caution": "Read with caution"}


def answer(search: Search) -> Answer:
    """The first page of a search's report."""
    every = search.findings
    count = sum(finding.serious for finding in every) + MOST_CAUTIONS
    shown = [(finding.text, finding.serious) for finding in every[:count]]
    left = len(every) - len(shown)
    more = f"{left}{' more' * bool(shown)} warning{'s' * (left > 1)} further on" if left else ""
    top = search.status, _verdict(search), shown, more
    if not search.drawings.lesion:
        entries = [_bundle_entry(search, bundle) for bundle in search.bundles]
        return Answer("What was found", *top, "", _sides(search), entries, "", _key(search))
    near = near_tracts(search)
    far = [tract for tract in search.tracts if not any(tract is each for each in near)]
    headings = ["Margin, mm", "Range, mm", "Grade"] if search.options.sampled else ["Gap, mm"]
    return Answer(
        "What is near the lesion",
        *top,
        f"{_place(search)} {_nearest(search, near)}",
        [*headings, "Effect of the lesion"],
        [_tract_entry(search, tract) for tract in near],
        f"{_rest(search, far)} {oedema_note(search)}".strip(),
        _key(search),
    )


def near_tracts(search: Search) -> list[Tract]:
    """Those that concern the lesion, nearest first. Any whose distance is unknown come last."""

    def concerns(tract: Tract) -> bool:
        is_near = search.measures[tract.key()].least_distance <= REVIEW.near
        same_side = "both" in (tract.side, search.lesion_side) or tract.side == search.lesion_side
        return same_side or is_near or len(search.tracts) <= FEW_TRACTS

    def rank(tract: Tract) -> tuple[float, ...]:
        inside = gap.inside if (gap := search.measures[tract.key()].gap) else 0
        return distance(search, tract), not is_interrupted(search, tract), -inside

    return sorted(filter(concerns, search.tracts), key=rank)


def is_interrupted(search: Search, tract: Tract, part: str = WHOLE) -> bool:
    return INTERRUPTED in search.effects.get(tract.key(part), [])


def distance(search: Search, tract: Tract, part: str = WHOLE) -> float:
    """The margin, or a single pass's gap. It is infinite if it is unknown."""
    figure = margin_of(search.measures[tract.key(part)], search.measures[tract.key()]).figure
    return math.inf if math.isnan(figure) else figure


def _verdict(search: Search) -> str:
    doubted = [b for b in search.bundles if search.statuses[b.name] == "unreliable"]
    if len(doubted) == len(search.bundles):
        return "Do not rely on this result"
    tracts, names = {t for f in search.findings if f.serious for t in f.tracts}, []
    for bundle in doubted:
        side, *others = [each for each in bundle.sides if (bundle.name, each) in tracts] or [""]
        names.append(f"the {bundle.spoken('' if others else side)}")
    return f"Do not rely on {listed(names, 'or')}" if names else VERDICTS[search.status]


def _place(search: Search) -> str:
    masses = [each for each in search.lesions if not each.lesion.is_oedema]
    volume = f"{search.drawings.lesion.volume_mm3 / 1000:.1f} ml" if search.drawings.lesion else ""
    places = list(dict.fromkeys(each.place for each in masses if each.place))
    side = search.lesion_side
    where = "both hemispheres" if side == "both" else f"the {side} hemisphere"
    if places and side != "both":
        where += f", around the {listed([p.removeprefix(f'{side} ') for p in places])}"
    if len(search.lesions) > 1:
        return f"The lesion ({volume} in all) is in {where}. Later pages give each part's margins."
    return f"The lesion ({volume}) is in {where}."


def _nearest(search: Search, near: list[Tract]) -> str:
    margins = [distance(search, tract) for tract in near]
    names = [f"the {tract.bundle.spoken(tract.side)}" for tract in near]
    if touching := [name for name, margin in zip(names, margins, strict=True) if margin < 0.1]:
        text = f"There is no margin to {listed(touching, 'or')}."
    elif math.isfinite(margins[0]):
        text, row = f"Nearest is {names[0]}, at", search.measures[near[0].key()]
        ends = f" (between {margin_range(row.margin, ' and ')})" if row.estimate else ""
        text += f" {millimetres(margins[0])} mm{ends}."
    else:
        return "No bundle was found beside it, so no distance is known."
    for tract, name in zip(near, names, strict=True):
        if (gap := search.measures[tract.key()].usual_place) <= margins[0]:
            text += f" A part of {name} that was not measured may be at {millimetres(gap)} mm."
    unknown = [name for name, margin in zip(names, margins, strict=True) if math.isinf(margin)]
    return f"{text} The distance to {listed(unknown)} is unknown." if unknown else text


def _entry(search: Search, bundle: Bundle, name: str, cells: list[str], *under: list[str]) -> Entry:
    colour = styles(search.bundles)[bundle.name][WHOLE].colour
    serves = "" if bundle.serves == bundle.function else bundle.serves
    details, doubts = (" ".join(f"{capitalised(text)}." for text in texts) for texts in under)
    return Entry(capitalised(name), colour, bundle.function, serves, cells, details, doubts)


def _tract_entry(search: Search, tract: Tract) -> Entry:
    row, bundle, margin = search.measures[tract.key()], tract.bundle, distance(search, tract)
    known, broken = math.isfinite(margin), is_interrupted(search, tract)
    cells = [millimetres(margin) if known else "unknown"]
    if search.options.sampled:
        cells += [margin_range(row.margin, "–") if known else NOTHING, verdict_of(row)]
    words = search.effects.get(tract.key(), [])
    phrases = [f"{w} {displacement(search, tract):.0f} mm" if w == DISPLACED else w for w in words]
    cells.append(capitalised(", ".join(phrases)) or ("None seen" if known else NOTHING))
    parts = []
    for name, part in bundle.parts.items() if known and not broken else ():
        if is_interrupted(search, tract, name):
            parts.append((0.0, f"{part.title} interrupted"))
        elif math.isfinite(gap := distance(search, tract, name)) and name not in tract.unmeasured:
            parts.append((gap, f"{part.title} {millimetres(gap)} mm"))
    place = search.places.get(tract.key()) if margin <= REVIEW.near else None
    details = [f"nearest {place}"] * bool(place)
    details += [" · ".join(text for _, text in sorted(parts))] * bool(parts)
    details += [*_edited(search, [tract]), *_unmeasured([tract])]
    if row.usual_place <= min(row.least_distance, REVIEW.near):
        details.append("the range starts at that line")
    return _entry(
        search, bundle, bundle.spoken(tract.side), cells, details, [*_doubts(search, tract)]
    )


def _sides(search: Search) -> list[str]:
    return ["Left hemisphere", "Right hemisphere"][:: -1 if search.options.radiological else 1]


def _bundle_entry(search: Search, bundle: Bundle) -> Entry:
    tracts = search.tracts_of(bundle)[:: -1 if search.options.radiological else 1]
    cells = []
    for tract in tracts:
        row = search.measures[tract.key()]
        grade = verdict_of(row)
        cells.append(f"{grade}, {row.volume_mm3 / 1000:.0f} ml" if is_found(row) else grade)
    doubts = [
        text if tract.side == "both" else f"{tract.side}: {text}"
        for tract in tracts
        for text in _doubts(search, tract)
    ]
    details = [*_edited(search, tracts), *_unmeasured(tracts)]
    return _entry(search, bundle, bundle.title, (2 * cells)[:2], details, doubts)


def _edited(search: Search, tracts: list[Tract]) -> Iterator[str]:
    """An exclusion can only widen a margin, so the reader is told what that was before."""
    for tract in tracts:
        own, where = search.measures[tract.key()], f" on the {tract.side}" * (len(tracts) > 1)
        if zones := [tract.bundle.regions[name].title for name in sorted(tract.replaced)]:
            yield f"your own region{where}: {', '.join(zones)}"
        if own.editing is None:
            continue
        share, before = own.editing
        has_moved = before >= 0 and millimetres(before) != millimetres(own.margin.figure)
        was = f", and the distance was {millimetres(before)} mm before" * has_moved
        if share or has_moved:
            removed = "under 1%" if share < 0.01 else f"{share:.0%}"
            yield f"edited{where}: {removed} of its streamlines were removed{was}"


def _unmeasured(tracts: list[Tract]) -> Iterator[str]:
    """Of one bundle's `tracts`."""
    for name, part in tracts[0].bundle.parts.items():
        if sides := [tract.side for tract in tracts if name in tract.unmeasured]:
            where = f" on the {sides[0]}" * (len(sides) < len(tracts))
            shown = ", and a broken line shows its place in the population" * bool(part.expected)
            yield f"{part.title} was not measured in this patient{where}{shown}"


def _doubts(search: Search, tract: Tract) -> Iterator[str]:
    row, bundle = search.measures[tract.key()], tract.bundle
    if not is_covered(row):
        yield "the scan does not cover it, so much of it is missing"
    elif is_interrupted(search, tract):
        yield "it cannot be followed past the lesion"
    elif not is_found(row):
        yield "not finding it is no evidence that it is absent"
    elif is_unsupported(row):
        yield "the scan gives it little support, and what is drawn may be other fibres"
    elif strays_reach(row, search.measures.get(tract.key(OTHER))):
        yield "streamlines that may belong to it reach the lesion"
    elif weak := [
        bundle.parts[name].title for name in weak_parts(bundle, tract.side, search.measures)
    ]:
        yield f"not well traced, and perhaps wider than drawn: {', '.join(weak)}"


def _rest(search: Search, far: list[Tract]) -> str:
    if not far:
        return ""
    lost = [f"the {t.bundle.spoken(t.side)}" for t in far if math.isinf(distance(search, t))]
    text = f"The bundles that are not listed are in the {far[0].side} hemisphere, "
    text += f"over {REVIEW.near:g} mm away."
    return f"{text} Not found there: {listed(lost)}." if lost else text


def _key(search: Search) -> str:
    grade = "A grade tells how well the scan supports a bundle, and how well that repeats."
    if not search.options.sampled:
        grade = "A single pass has no grades and no ranges."
    if not search.drawings.lesion:
        return f"{grade} Left and right name the hemisphere."
    if not search.options.sampled:
        return f"The gap is that of the nearest streamline. {grade}"
    return (
        "The margin is the best estimate of the gap to the bundle's true edge, and the range is "
        f"where that edge most likely lies. Plan on its low end. {grade}"
    )
