"""What the index page says."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from dipy_xst import io
from dipy_xst.bundles import WHOLE, Bundle, Key
from dipy_xst.pipelines.cohort.files import INDEX, report_of, title_of
from dipy_xst.pipelines.cohort.outcomes import ScanOutcome
from dipy_xst.pipelines.cohort.statistics import Column, Profiles, Row
from dipy_xst.report.cohort.page import Entry, Index, Panels, render
from dipy_xst.stats import GroupProfile

MAPS = {"fa": "FA", "md": "MD in mm²/s"}

Shown = dict[str, tuple[Bundle, Column, str]]  # by heading, with the format of its numbers


def write_index(
    out_dir: Path,
    study: str,
    outcomes: Sequence[ScanOutcome],
    bundles: Sequence[Bundle],
    *,
    notes: Sequence[str],
    basis: str,
    tests: dict[str, list[Row]],
    profiles: Profiles,
) -> None:
    """Write the page. `basis` says which scans the statistics rest on."""
    margins = any(name.endswith("_lesion_min_mm") for o in outcomes for name in o.measures)
    columns = _columns(bundles, margins)
    entries = [
        Entry(o.scan, o.method, o.status, o.messages, report_of(o, out_dir), _cells(o, columns))
        for o in outcomes
    ]
    panels = _panels(profiles, bundles)
    page = Index(title_of(bundles), study, notes, list(columns), entries, basis, tests, panels)
    with io.atomic_path(out_dir / INDEX) as temporary:
        temporary.write_text(render(page), encoding="utf-8", errors="replace")


def _columns(bundles: Sequence[Bundle], margins: bool) -> Shown:
    """One bundle has room for its parts."""
    columns: Shown = {}
    for bundle in bundles:
        own = {"FA": (WHOLE, "fa", "{:.2f}"), "Tract": (WHOLE, "streamlines", "{:,.0f}")}
        if len(bundles) == 1:
            own |= {p.title: (name, "streamlines", "{:,.0f}") for name, p in bundle.parts.items()}
        if margins:
            own["Least margin, mm"] = WHOLE, "margin_low_mm", "{:.2f}"
        for heading, (part, measure, style) in own.items():
            heading = heading if len(bundles) == 1 else f"{bundle.name}: {heading}"
            columns[heading] = bundle, Column(bundle.name, part, measure), style
    return columns


def _cells(outcome: ScanOutcome, columns: Shown) -> list[str]:
    return [
        " / ".join(style.format(column.of(outcome, side)) for side in bundle.sides).replace(
            "nan", "–"
        )
        for bundle, column, style in columns.values()
    ]


def _panels(profiles: Profiles, bundles: Sequence[Bundle]) -> dict[str, Panels]:
    """For each method and bundle, a panel for each map and part, with a line for each side."""
    panels: dict[str, dict[str, dict[str, GroupProfile]]] = {}
    methods = dict.fromkeys(method for method, _, _ in profiles)
    for method, bundle in itertools.product(methods, bundles):
        heading = method if len(bundles) == 1 else f"{bundle.spoken('')}, {method}"
        for name, part, side in itertools.product(MAPS, (WHOLE, *bundle.parts), bundle.sides):
            profile = profiles.get((method, name, Key(bundle.name, side, part).name))
            if profile and profile.count.any():
                title = "Whole tract" if part == WHOLE else bundle.parts[part].title
                own = panels.setdefault(heading, {})
                own.setdefault(f"{title}: {MAPS[name]}", {})[side] = profile
    return dict(panels)
