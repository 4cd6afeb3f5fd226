"""What can be chosen for a run: how tracts are found, how they are shown, and both together."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, get_args

from dipy_xst.io.inputs import is_file
from dipy_xst.io.scan import OF_ONE_SCAN
from dipy_xst.prepare.options import ImageOptions, as_tuple, split_space
from dipy_xst.tracking import TrackingSettings

TractFormat = Literal["trx", "trk", "tck", "vtk", "vtp"]

# For a fit that the path guides. Random turns add curvature, so its limit is eased.
SAMPLING: dict[str, Any] = {"dispersion": 0.15, "step_size": 1.0, "min_radius": 1.5}
TURN_SMOOTHING = 1.0  # mm. It carries a path on through a voxel in which its fibre is the weaker


@dataclass(frozen=True, kw_only=True)
class TractOptions:
    """How the streamlines of a bundle are found.

    Attributes
    ----------
    denoise : bool
        Track on a copy of the scan that DIPY's MP-PCA has denoised.
    method, preset : str
        As in `dipy_xst.tracking.TrackingSettings.preset`.
    single_pass : bool
        Track each seed once, and keep every path. The preset "paper" always does so.
    seeds_per_voxel : int, optional
        In the bundle's seed region. By default their number does not depend on the voxel size.
    bootstrap : int
        The number of resampled scans that give each streamline a confidence; 0 for none.
    random_seed : int
        Of the sampling and the bootstrap.
    nbr_threads : int
        0 uses every core. No result depends on it.
    """

    denoise: bool = False
    method: str = "xst"
    preset: str = "default"
    single_pass: bool = False
    seeds_per_voxel: int | None = None
    bootstrap: int = 0
    random_seed: int = 0
    nbr_threads: int = 0

    def __post_init__(self) -> None:
        if self.seeds_per_voxel is not None and self.seeds_per_voxel < 1:
            raise ValueError(f"seeds_per_voxel must be 1 or more, not {self.seeds_per_voxel}")
        for name in ("bootstrap", "random_seed", "nbr_threads"):
            if getattr(self, name) < 0:
                raise ValueError(f"{name} must be 0 or more, not {getattr(self, name)}")
        self.settings()

    @property
    def sampled(self) -> bool:
        """Whether a bundle is a stable estimate from many draws, and not a single pass."""
        return not self.single_pass and self.preset != "paper"

    @property
    def maps_probability(self) -> bool:
        """Whether each tract gets a map of its probability."""
        return self.sampled or self.bootstrap > 0

    @property
    def deciding(self) -> "TractOptions":
        """All of these options that can change a streamline, and no other."""
        own = {each.name: getattr(self, each.name) for each in fields(TractOptions)}
        return replace(TractOptions(**own), nbr_threads=0)

    def settings(self) -> TrackingSettings:
        """The tracker's settings; `ValueError` for an unknown method or preset."""
        settings = TrackingSettings.preset(self.preset, method=self.method)
        if not self.sampled or settings.guidance is None:
            return settings
        guidance = replace(settings.guidance, smoothing=TURN_SMOOTHING)
        return replace(settings, guidance=guidance, **SAMPLING)


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    """How results are written and shown.

    Attributes
    ----------
    tract_format : {"trx", "trk", "tck", "vtk", "vtp"}
    t1_space : bool
        Also write the tracts in the space of the T1's own file.
    radiological : bool
        Show the subject's left on the right of the report's pictures.
    backdrop : str, optional
        The image behind the report's pictures: "t1", or the name of another. By default the one
        that the lesion is drawn on, or else the T1.
    show_patient : bool
        Put a DICOM scan's patient name, ID and date of birth in the report and the records.
    """

    tract_format: TractFormat = "trx"
    t1_space: bool = False
    radiological: bool = False
    backdrop: str | None = None
    show_patient: bool = False

    def __post_init__(self) -> None:
        if self.tract_format not in get_args(TractFormat):
            formats = ", ".join(get_args(TractFormat))
            raise ValueError(f"tract_format must be one of {formats}, not {self.tract_format!r}")


@dataclass(frozen=True, kw_only=True)
class BundleOptions(OutputOptions, TractOptions, ImageOptions):
    """All the options of a run: `dipy_xst.prepare.ImageOptions`, `TractOptions`, `OutputOptions`.

    Attributes
    ----------
    regions : mapping of name to region
        Replaces the template's, such as "hand_left". The side is the brain's, not the body's.
    zones : mapping of name to region
        Each adds a part beside the built-in ones: the streamlines of a tract that end in the
        region. A name is such as "cst_left:tms".
    exclude : tuple of region
        Streamlines that enter one of these are dropped. ``cst_left=REGION`` is for one tract, and
        ``cst=REGION`` for both of its sides.
    require : tuple of region
        As in ``cst_left=REGION``: only the streamlines of that tract that enter it are kept.
    """

    regions: Mapping[str, str | Path] = field(default_factory=dict, metadata=OF_ONE_SCAN)
    zones: Mapping[str, str | Path] = field(default_factory=dict, metadata=OF_ONE_SCAN)
    exclude: tuple[str | Path, ...] = field(default=(), metadata=OF_ONE_SCAN)
    require: tuple[str | Path, ...] = field(default=(), metadata=OF_ONE_SCAN)

    def __post_init__(self) -> None:
        for kind in (ImageOptions, OutputOptions, TractOptions):
            kind.__post_init__(self)
        for name in ("exclude", "require"):
            object.__setattr__(self, name, as_tuple(getattr(self, name)))

    def region_specs(self) -> list[str]:
        """The text of every region that is named, without its tract or its space."""
        filters = [split_tract(spec)[1] for spec in (*self.exclude, *self.require)]
        own = [
            split_space(spec)[0]
            for spec in (*self.regions.values(), *self.zones.values(), *filters)
        ]
        return [*super().region_specs(), *own]


def split_tract(spec: str | Path) -> tuple[str, str]:
    """The name in ``NAME=REGION``, or an empty one, and the region. A file's name is kept whole."""
    text = str(spec)
    files = (text[: match.start()] for match in re.finditer(r"[:@+]|$", text))
    match = re.fullmatch(r"(\w+)=(.+)", text, re.DOTALL)
    return (match[1], match[2]) if match and not any(map(is_file, files)) else ("", text)


DEFAULT_OPTIONS = BundleOptions()
