"""The top of the report: the sentences and tables that a surgeon reads first."""

import math

from dipy_xst.bundles import OTHER, WHOLE, Bundle, Search, Tract
from dipy_xst.bundles.effects import INTERRUPTED
from dipy_xst.bundles.findings import is_sparse, is_weak
from dipy_xst.bundles.grades import NOT_FOUND, POOR, grade_of
from dipy_xst.bundles.measures import Row
from dipy_xst.report.lesions import effect_phrases, effect_sentences, lesion_tables
from dipy_xst.report.numbers import NOTHING, margin_range, millimetres
from dipy_xst.report.page import Line, TractTable
from dipy_xst.report.styles import Style, side_title, styles

HALVES = ("medial", "lateral")


def headlines(search: Search) -> list[str]:
    """What was found of each bundle, and how near the lesion is."""
    lines = [_found(search, bundle) + _graded(search, bundle) for bundle in search.bundles]
    if (where := search.lesion_side) is None:
        return lines
    place = "crosses the midline" if where == "both" else f"is in the {where} hemisphere"
    if where == "both" and sum(not each.is_oedema for each in search.drawings.lesions) > 1:
        place = "has parts in both hemispheres"
    moves = [f"It {move}." for move in search.drawings.moves if move.region == "lesion"]
    near = [tract for bundle in search.bundles for tract in _concerned(search, bundle, where)]
    gaps = [_nearness(search, tract) for tract in near]
    effects = [text for tract in search.tracts if (text := effect_sentences(search, tract))]
    return [*lines, " ".join([f"The lesion {place}.", *dict.fromkeys(moves), *gaps]), *effects]


def _found(search: Search, bundle: Bundle) -> str:
    tracts = search.tracts_of(bundle)
    if not bundle.parts:
        counts = [f"{len(t.parts[WHOLE]):,} for the {bundle.spoken(t.side)}" for t in tracts]
        return f"Streamlines that reach the {bundle.report.ends}: {' and '.join(counts)}."
    zones = [search.rows[tract.key(part)] for tract in tracts for part in bundle.parts]
    reached = [row for row in zones if row["streamlines"]]
    sparse = sum(map(is_sparse, reached))
    doubt = f", {sparse} of them with very few" if sparse else ""
    whose = f" of the {bundle.spoken('')}" if len(search.bundles) > 1 else ""
    return (
        f"Streamlines{whose} reach {len(reached)} of the {len(zones)} {bundle.report.zones}{doubt}."
    )


def _graded(search: Search, bundle: Bundle) -> str:
    grades = {t.side: search.grades.get(t.key(), NOT_FOUND) for t in search.tracts_of(bundle)}
    found = {side: grade for side, grade in grades.items() if grade != NOT_FOUND}
    if not found:
        return ""
    if len(found) == len(grades) and len(words := set(found.values())) == 1:
        return f" Repeatability is {words.pop()}{' on both sides' * (len(found) > 1)}."
    return f" Repeatability is {' and '.join(f'{g} on the {s}' for s, g in found.items())}."


def _concerned(search: Search, bundle: Bundle, where: str) -> list[Tract]:
    """The tract of the other side is in the tables, and matters here only if it is the nearer."""
    tracts = search.tracts_of(bundle)
    own = [search.rows[tract.key()]["lesion_min_mm"] for tract in tracts if tract.side == where]
    limit = own[0] if own and not math.isnan(own[0]) else math.inf
    if any(INTERRUPTED in search.effects.get(t.key(), []) for t in tracts if t.side == where):
        limit = 0
    return [
        tract
        for tract in tracts
        if not own
        or tract.side == where
        or any(search.rows[tract.key(part)]["lesion_min_mm"] <= limit for part in tract.parts)
    ]


def _nearness(search: Search, tract: Tract) -> str:
    bundle, name = tract.bundle, tract.bundle.spoken(tract.side)
    whole, other = search.rows[tract.key()], search.rows.get(tract.key(OTHER))
    parts = {p.title.lower(): search.rows[tract.key(part)] for part, p in bundle.parts.items()}
    nearest = [z for z, row in parts.items() if row["lesion_min_mm"] <= whole["lesion_min_mm"]]
    fibres = f" ({', '.join(nearest)} fibres)" if nearest else ""
    has_margin = whole.get("margin_mm", math.nan) > 0
    if INTERRUPTED in search.effects.get(tract.key(), []):
        return f"There is no margin to the {name}."
    if not whole["streamlines"]:
        text = f"The {name} was not found, so its distance is unknown."
    elif whole["in_lesion"]:
        counts = "{in_lesion:,} of the {streamlines:,}".format(**whole)
        text = f"It is entered by {counts} streamlines of the {name}{fibres}."
    elif has_margin or whole.get("margin_low_mm") == 0:
        text = (
            f"The margin to the {name} is {millimetres(whole['margin_mm'])} mm, with a range of "
            f"{margin_range(whole, ' to ')} mm. Its nearest streamline comes within "
            f"{millimetres(whole['lesion_min_mm'])} mm{fibres}."
        )
    else:
        text = f"The {name} comes within {millimetres(whole['lesion_min_mm'])} mm of it{fibres}."
    if whole["lesion_p5_mm"] > 0 and not has_margin:
        text += (
            f" 95% of those streamlines stay {millimetres(whole['lesion_p5_mm'])} mm or more away."
        )
    if other:
        text += _others(other, whole, bundle)
    if whole["streamlines"] and (weak := [zone for zone, row in parts.items() if is_weak(row)]):
        text += f" The {' and '.join(weak)} fibres were not well traced, and may be closer."
    return text


def _others(other: Row, whole: Row, bundle: Bundle) -> str:
    """What the margin leaves out, if that is nearer."""
    which = f"that follow it but miss the {bundle.report.ends}"
    if other["in_lesion"]:
        return f" Of the other streamlines {which}, {other['in_lesion']:,} enter the lesion."
    if other["streamlines"] and not other["lesion_min_mm"] >= whole["lesion_min_mm"]:
        return f" Other streamlines {which} come within {millimetres(other['lesion_min_mm'])} mm."
    return ""


def _number(value: float) -> str:
    return NOTHING if math.isnan(value) else f"{value:.2f}"


def _percent(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"


def _cells(row: Row, bundle: Bundle, sampled: bool) -> dict[str, str]:
    cells, graded = {}, "repeatability" in row
    if sampled:
        cells["Grade"] = f"{grade_of(row)} ({row['repeatability']:.2f})" if graded else ""
        if not row["streamlines"]:
            cells["Grade"] = NOTHING * graded
    if "in_lesion" in row:
        if sampled:
            cells["Margin (mm)"] = millimetres(row["margin_mm"]) if graded else ""
            cells["Range (mm)"] = margin_range(row, "–") if graded else ""
        cells["Lesion gap (mm)"] = (
            "enters" if row["in_lesion"] else millimetres(row["lesion_min_mm"])
        )
        if not sampled:
            cells["5% gap (mm)"] = millimetres(row["lesion_p5_mm"])
    cells["Streamlines"] = f"{row['streamlines']:,}"
    if "share" in row:
        cells["Share"] = _percent(row["share"])
        cells["Medial / lateral"] = " / ".join(_percent(row[f"{half}_share"]) for half in HALVES)
    elif bundle.parts:
        cells |= {"Share": "", "Medial / lateral": ""}
    cells["FA"] = _number(row["fa"])
    if "confidence" in row:
        cells["Confidence"] = _number(row["confidence"])
    return cells


def _line(search: Search, tract: Tract, part: str, style: Style) -> Line:
    row, is_zone, problem = search.rows[tract.key(part)], part in tract.bundle.parts, ""
    effects = search.effects.get(tract.key(part), [])
    if INTERRUPTED in effects:
        problem, effects = INTERRUPTED, []
    elif part != OTHER and not row["streamlines"]:
        problem = "not found"
    elif is_zone and is_sparse(row):
        problem = "very few"
    elif grade_of(row) == POOR:
        problem = "repeats poorly"
    title = "Whole tract" if part == WHOLE else style.title
    colour = style.colour if is_zone or (part == WHOLE and not tract.bundle.parts) else None
    cells = _cells(row, tract.bundle, search.options.sampled)
    return Line(
        title, colour, problem, list(cells.values()), ", ".join(effect_phrases(effects, row))
    )


def tables(search: Search) -> dict[str, list[TractTable]]:
    """Under each bundle's heading, one for each side, where the pictures have that side."""
    found, order = {}, -1 if search.options.radiological else 1
    for bundle, own in zip(search.bundles, styles(search.bundles).values(), strict=True):
        heading = f"{bundle.title}: {bundle.serves}" if bundle.serves else bundle.title
        found[heading] = [
            TractTable(
                side_title(tract.side),
                getattr(bundle.report, tract.side, ""),
                list(_cells(search.rows[tract.key()], bundle, search.options.sampled)),
                [_line(search, tract, part, style) for part, style in own.items()],
            )
            for tract in search.tracts_of(bundle)[::order]
        ]
    return found | lesion_tables(search)


def key(search: Search) -> str:
    """What the tables' rows and columns mean."""
    sentences = []
    for bundle in search.bundles:
        start = bundle.regions[bundle.start].title
        sentences.append(
            f"The whole {bundle.spoken('')} joins the {start} to the {bundle.report.ends}."
        )
        if through := " and ".join(bundle.regions[name].title for name in bundle.through):
            sentences.append(
                f"“Other” streamlines pass the {start} and {through}, but stop short or run "
                "elsewhere."
            )
    if any(bundle.parts for bundle in search.bundles):
        sentences.append(
            "Shares are of the whole tract: those that enter the zone, its medial half and its "
            "lateral half."
        )
    if search.options.sampled:
        sentences.append(
            "The grade is from the overlap, 0 to 1, between two copies of the scan with different "
            "noise. It tells how well a result repeats, and not that it is complete."
        )
    if search.drawings.lesion and search.options.sampled:
        sentences.append(
            "The margin is the distance of the third nearest streamline, and the lesion gap that "
            "of the nearest. Another scan's margin should lie in the range. Plan on its low end, "
            "or on the gap if that is less."
        )
    elif search.drawings.lesion:
        sentences.append(
            "The lesion gap is that of the nearest streamline; 5% of the streamlines come within "
            "the 5% gap."
        )
    if search.effects:
        sentences.append(
            "Displacement is estimated by comparing the fibres around the lesion with those of the "
            "other side. An interrupted part cannot be followed past the lesion."
        )
    if search.options.bootstrap:
        sentences.append("Confidence, from 0 to 1, is how much of a path repeats with added noise.")
    return " ".join(sentences)
