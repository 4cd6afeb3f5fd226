"""Figures. Matplotlib is imported only when a figure is first asked for."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dipy_xst.viz.alignment import plot_alignment as plot_alignment
    from dipy_xst.viz.glyphs import fibre_tensors as fibre_tensors
    from dipy_xst.viz.glyphs import plot_glyphs as plot_glyphs
    from dipy_xst.viz.profiles import plot_profiles as plot_profiles
    from dipy_xst.viz.projections import plot_projections as plot_projections
    from dipy_xst.viz.tracts import colour_fa as colour_fa
    from dipy_xst.viz.tracts import plot_comparison as plot_comparison
    from dipy_xst.viz.tracts import plot_tracts as plot_tracts

_MODULES = {
    "colour_fa": "tracts",
    "fibre_tensors": "glyphs",
    "plot_alignment": "alignment",
    "plot_comparison": "tracts",
    "plot_glyphs": "glyphs",
    "plot_profiles": "profiles",
    "plot_projections": "projections",
    "plot_tracts": "tracts",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})
