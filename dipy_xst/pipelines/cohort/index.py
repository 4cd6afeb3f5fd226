"""What the index page says."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from dipy_xst import io
from dipy_xst.bundles import WHOLE, Key
from dipy_xst.pipelines.cohort.files import INDEX, report_of
from dipy_xst.pipelines.cohort.outcomes import ScanOutcome
from dipy_xst.pipelines.cohort.statistics import BUNDLE, PARTS, Profiles, Row, value_of
from dipy_xst.report.cohort.page import Entry, Index, Panels, render
from dipy_xst.stats import GroupProfile

COLUMNS = {
    "FA": (WHOLE, "fa", "{:.2f}"),
    "Tract": (WHOLE, "streamlines", "{:,.0f}"),
    **{part.title: (name, "streamlines", "{:,.0f}") for name, part in BUNDLE.parts.items()},
}
MARGIN = {"Least margin, mm": (WHOLE, "margin_low_mm", "{:.2f}")}
MAPS = {"fa": "FA", "md": "MD in mm²/s"}


def write_index(
    out_dir: Path,
    study: str,
    outcomes: Sequence[ScanOutcome],
    *,
    notes: Sequence[str],
    basis: str,
    tests: dict[str, list[Row]],
    profiles: Profiles,
) -> None:
    """Write the page. `basis` says which scans the statistics rest on."""
    margins = any(_has_lesion(outcome) for outcome in outcomes)
    columns = COLUMNS | (MARGIN if margins else {})
    entries = [
        Entry(o.scan, o.method, o.status, o.messages, report_of(o, out_dir), _cells(o, columns))
        for o in outcomes
    ]
    page = Index(study, notes, list(columns), entries, basis, tests, _panels(profiles))
    with io.atomic_path(out_dir / INDEX) as temporary:
        temporary.write_text(render(page), encoding="utf-8", errors="replace")


def _has_lesion(outcome: ScanOutcome) -> bool:
    return f"{Key(BUNDLE.name, 'left', WHOLE).name}_lesion_min_mm" in outcome.measures


def _cells(outcome: ScanOutcome, columns: dict[str, tuple[str, str, str]]) -> list[str]:
    def shown(side: str, part: str, name: str, style: str) -> str:
        return style.format(value_of(outcome, side, part, name)).replace("nan", "–")

    return [
        " / ".join(shown(side, *column) for side in BUNDLE.sides) for column in columns.values()
    ]


def _panels(profiles: Profiles) -> dict[str, Panels]:
    """For each method, a panel for each map and part that was found, with a line for each side."""
    panels: dict[str, dict[str, dict[str, GroupProfile]]] = {}
    methods = dict.fromkeys(method for method, _, _ in profiles)
    for method, name, part, side in itertools.product(methods, MAPS, PARTS, BUNDLE.sides):
        profile = profiles.get((method, name, Key(BUNDLE.name, side, part).name))
        if profile and profile.count.any():
            title = f"{'Whole tract' if part == WHOLE else BUNDLE.parts[part].title}: {MAPS[name]}"
            panels.setdefault(method, {}).setdefault(title, {})[side] = profile
    return dict(panels)
