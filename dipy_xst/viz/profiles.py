"""Profiles of maps along tracts."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from dipy_xst.analysis import Profile, SliceProfile
from dipy_xst.stats import GroupProfile
from dipy_xst.viz import _panels, tiles

AnyProfile = Profile | SliceProfile | GroupProfile

COLUMNS = 3
DIRECTIONS = (("left", "right"), ("posterior", "anterior"), ("inferior", "superior"))


def plot_profiles(
    profiles: Mapping[str, Mapping[str, AnyProfile]],
    *,
    colours: Mapping[str, ColorType] | None = None,
) -> Figure:
    """Draw each profile's mean, with a band of one standard deviation on either side.

    Parameters
    ----------
    profiles : mapping of a map's name to a mapping of a bundle's name to its profile
        Such as ``{"FA": {"left": a, "right": b}}``: a panel for each map, and a line for each
        bundle. A `SliceProfile` that was given no map is drawn as its area.
    colours : mapping of a bundle's name to a Matplotlib colour, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not profiles:
        raise ValueError("There is nothing to draw")
    columns = min(len(profiles), COLUMNS)
    rows = -(-len(profiles) // columns)
    size = (_panels.PANEL_INCHES * columns, 2.9 * rows + 0.4)
    figure = Figure(figsize=size, dpi=_panels.DPI, layout="constrained")
    names = list(dict.fromkeys(name for bundles in profiles.values() for name in bundles))
    palette = _panels.assign_colours(names, colours)
    entries: dict[str, Artist] = {}
    for number, (title, bundles) in enumerate(profiles.items(), start=1):
        panel = figure.add_subplot(rows, columns, number)
        panel.set_title(title, parse_math=False)
        panel.spines[["top", "right"]].set_visible(False)
        for name, profile in bundles.items():
            entries[name] = _draw_profile(panel, profile, palette[name])
        panel.set_xlabel("\n".join(sorted({_axis_label(p) for p in bundles.values()} - {""})))
    _panels.add_legend(figure, entries)
    return figure


def profile_strip(
    profiles: Mapping[str, Mapping[str, AnyProfile]], colours: Mapping[str, ColorType]
) -> Figure:
    """As `plot_profiles`, in one low row as wide as a printed page."""
    figure = Figure(figsize=(tiles.WIDTH, 1.3), dpi=tiles.DPI)
    spacing = {"left": 0.06, "right": 0.98, "bottom": 0.16, "top": 0.86, "wspace": 0.33}
    panels = figure.subplots(1, len(profiles), squeeze=False, gridspec_kw=spacing)[0]
    for panel, (title, bundles) in zip(panels, profiles.items(), strict=True):
        lines = {name: _draw_profile(panel, each, colours[name]) for name, each in bundles.items()}
        # Left to place these itself, Matplotlib would lay out every tick twice more.
        panel.set_title(title, size=7, y=1, pad=3, parse_math=False)
        panel.xaxis.set_label_coords(0, 0)
        panel.yaxis.set_label_coords(0, 0)
        panel.set(ylabel="", xticks=[0, 50, 100], xticklabels=["0", "50", "100%"])
        panel.locator_params("y", nbins=3)
        panel.tick_params(labelsize=6, length=2, pad=1)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].legend(list(lines.values()), list(lines), fontsize=6, frameon=False, loc="best")
    return figure


def _draw_profile(panel: Axes, profile: AnyProfile, colour: ColorType) -> Artist:
    if isinstance(profile, SliceProfile) and not profile.has_map:
        panel.set_ylabel("mm²")
        return panel.plot(profile.position, profile.area, color=colour)[0]
    low, high = profile.mean - profile.sd, profile.mean + profile.sd
    panel.fill_between(profile.position, low, high, color=colour, alpha=0.2, linewidth=0)
    panel.set_ylabel("mean ± SD")
    return panel.plot(profile.position, profile.mean, color=colour)[0]


def _axis_label(profile: AnyProfile) -> str:
    if isinstance(profile, SliceProfile):
        start, end = DIRECTIONS["xyz".index(profile.axis)]
        return f"slice {profile.axis} in mm, {start} to {end}"
    if isinstance(profile, GroupProfile):
        return "% of length"
    course = profile.centre[-1] - profile.centre[0]
    if np.isnan(course).any():
        return ""
    axis = np.abs(course).argmax()
    start, end = DIRECTIONS[axis][:: 1 if course[axis] >= 0 else -1]
    return f"% of length, {start} to {end}"
