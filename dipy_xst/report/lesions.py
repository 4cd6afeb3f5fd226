"""What the report says that a lesion has done, and its table of several lesions."""

from dipy_xst.bundles import WHOLE, Search, Tract
from dipy_xst.bundles.effects import (
    DISPLACED,
    FEW_STREAMLINES,
    IN_LESION,
    IN_OEDEMA,
    INTERRUPTED,
    PARTLY_INTERRUPTED,
)
from dipy_xst.bundles.margins import LesionMargins
from dipy_xst.bundles.measures import Row
from dipy_xst.bundles.wording import inline, listed
from dipy_xst.report.numbers import NOTHING, margin_range, millimetres
from dipy_xst.report.page import Line, TractTable
from dipy_xst.report.styles import side_title


def effect_phrases(words: list[str], row: Row) -> list[str]:
    """Each of a part's effects, with its size."""
    phrases = {
        DISPLACED: f"displaced by about {row.get('displaced_mm', 0):.0f} mm",
        IN_OEDEMA: "runs through oedema",
        IN_LESION: "runs through the lesion",
    }
    return [phrases.get(word, word) for word in words]


def effect_sentences(search: Search, tract: Tract) -> str:
    """What the lesion has done to one tract; empty if nothing."""
    row, words = search.rows[tract.key()], search.effects.get(tract.key(), [])
    phrases = [
        f"is {phrase}" if word in (INTERRUPTED, PARTLY_INTERRUPTED, DISPLACED) else phrase
        for word, phrase in zip(words, effect_phrases(words, row), strict=True)
    ]
    sentences = []
    if phrases:
        sentences.append(f"The {tract.bundle.spoken(tract.side)} {listed(phrases)}.")
    broken = [
        inline(part.title)
        for name, part in tract.bundle.parts.items()
        if INTERRUPTED in search.effects.get(tract.key(name), [])
    ]
    if broken and INTERRUPTED not in words:
        sentences.append(f"Its {' and '.join(broken)} fibres are interrupted.")
    if row.get("stopped", 0) >= FEW_STREAMLINES and "margin_mm" in row:
        whose = (
            "its margin" if sentences else f"the margin to the {tract.bundle.spoken(tract.side)}"
        )
        sentences.append(f"Fibres that stop at the lesion count in {whose}.")
    return " ".join(sentences)


def lesion_tables(search: Search) -> dict[str, list[TractTable]]:
    """If there are several lesions or labels, the margins to each under its own heading."""
    if len(search.lesions) < 2:
        return {}
    return {
        _heading(each): [
            _table(search, tract, each)
            for bundle in search.bundles
            for tract in search.tracts_of(bundle)
        ]
        for each in search.lesions
    }


def _heading(each: LesionMargins) -> str:
    name, mask, is_oedema = each.lesion.name, each.lesion.mask, each.lesion.is_oedema
    facts = ["taken as oedema"] * (is_oedema and name != "oedema")
    facts += [each.place] * bool(each.place) + [f"{mask.volume_mm3 / 1000:.1f} ml"]
    return f"Margins to {name}: {', '.join(facts)}"


def _table(search: Search, tract: Tract, each: LesionMargins) -> TractTable:
    titles = {name: part.title for name, part in tract.bundle.parts.items()} | {
        WHOLE: "Whole tract"
    }
    lines, headings = [], ["Margin, mm", "Range, mm"] * search.options.sampled
    for part, title in titles.items():
        row = each.rows[tract.key(part)]
        cells = [millimetres(row["margin_mm"]), margin_range(row, NOTHING)] if headings else []
        lines.append(Line(title, None, "", [*cells, millimetres(row["lesion_min_mm"])]))
    subtitle = tract.bundle.title if len(search.bundles) > 1 else ""
    return TractTable(side_title(tract.side), subtitle, [*headings, "Nearest gap, mm"], lines)
