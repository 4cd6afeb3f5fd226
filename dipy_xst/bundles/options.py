"""Everything that can be chosen for one run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, get_args

from dipy_xst.align.options import CorrectionOptions
from dipy_xst.tracking import TrackingSettings

TractFormat = Literal["trx", "trk", "tck", "vtk", "vtp"]
Space = Literal["scan", "t1"]

# For a fit that the path guides. Random turns add curvature, so its limit is eased.
SAMPLING: dict[str, Any] = {"dispersion": 0.15, "step_size": 1.0, "min_radius": 1.5}
TURN_SMOOTHING = 1.0  # mm. It carries a path on through a voxel in which its fibre is the weaker


@dataclass(frozen=True, kw_only=True)
class BundleOptions(CorrectionOptions):
    """The options of a run, beside those of `dipy_xst.align.CorrectionOptions`.

    A region is text in the syntax of `dipy_xst.io.read_region`. It may end in ``@scan`` or
    ``@t1``, for the image that it was drawn on.

    Attributes
    ----------
    mask : region, optional
        The brain. By default a mask is made.
    t1 : str or Path, optional
        An anatomical image for the backdrop. It is registered rigidly to the scan, and the
        regions that were drawn on it move with it. It also shows the tissues and the distortion.
    register_t1 : bool
        False if the T1 and the regions are already aligned with the scan.
    drawn_on : {"scan", "t1"}, optional
        The image of every region that does not say. By default each one's grid tells.
    lesion : region or tuple of region, optional
        Distances are measured to it, and the template follows its push. Each separate mass and
        each label also gets a margin of its own.
    oedema : region, optional
        The lesion's oedema, inside `lesion` or apart from it. By default a label is taken for it
        if it is named so, or wraps the others.
    regions : mapping of name to region
        Replaces the template's, such as "hand_left". The side is the brain's, not the body's.
    exclude : tuple of region
        Streamlines that enter one of these are dropped.
    prepared : str or Path, optional
        An earlier run's folder, or its ``prepared.npz``. What still holds of it is used again.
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
        For tracking; 0 uses every core.
    tract_format : {"trx", "trk", "tck", "vtk", "vtp"}
    radiological : bool
        Show the subject's left on the right of the report's pictures.
    show_patient : bool
        Put a DICOM scan's patient name, ID and date of birth in the report and the records.
    """

    mask: str | Path | None = None
    t1: str | Path | None = None
    register_t1: bool = True
    drawn_on: Space | None = None
    lesion: str | Path | Sequence[str | Path] | None = None
    oedema: str | Path | None = None
    regions: Mapping[str, str | Path] = field(default_factory=dict)
    exclude: tuple[str | Path, ...] = ()
    prepared: str | Path | None = None
    denoise: bool = False
    method: str = "xst"
    preset: str = "default"
    single_pass: bool = False
    seeds_per_voxel: int | None = None
    bootstrap: int = 0
    random_seed: int = 0
    nbr_threads: int = 0
    tract_format: TractFormat = "trx"
    radiological: bool = False
    show_patient: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tract_format not in get_args(TractFormat):
            formats = ", ".join(get_args(TractFormat))
            raise ValueError(f"tract_format must be one of {formats}, not {self.tract_format!r}")
        if self.drawn_on not in (None, *get_args(Space)):
            raise ValueError(f"drawn_on must be scan or t1, not {self.drawn_on!r}")
        if self.seeds_per_voxel is not None and self.seeds_per_voxel < 1:
            raise ValueError(f"seeds_per_voxel must be 1 or more, not {self.seeds_per_voxel}")
        for name in ("bootstrap", "random_seed", "nbr_threads"):
            if getattr(self, name) < 0:
                raise ValueError(f"{name} must be 0 or more, not {getattr(self, name)}")
        if isinstance(self.exclude, str | Path):
            object.__setattr__(self, "exclude", (self.exclude,))
        if self.oedema and not self.lesion:
            raise ValueError("oedema belongs to a lesion: give that too")
        if not isinstance(self.lesion, str | Path | None):
            lesions = tuple(self.lesion)
            object.__setattr__(self, "lesion", lesions[0] if len(lesions) == 1 else lesions or None)
        self.settings()

    @property
    def lesions(self) -> tuple[str | Path, ...]:
        """Each region that `lesion` gives."""
        given = self.lesion or ()
        return (given,) if isinstance(given, str | Path) else tuple(given)

    @property
    def sampled(self) -> bool:
        """Whether a bundle is a stable estimate from many draws, and not a single pass."""
        return not self.single_pass and self.preset != "paper"

    @property
    def maps_probability(self) -> bool:
        """Whether each tract gets a map of its probability."""
        return self.sampled or self.bootstrap > 0

    def settings(self) -> TrackingSettings:
        """The tracker's settings; `ValueError` for an unknown method or preset."""
        settings = TrackingSettings.preset(self.preset, method=self.method)
        if not self.sampled or settings.guidance is None:
            return settings
        guidance = replace(settings.guidance, smoothing=TURN_SMOOTHING)
        return replace(settings, guidance=guidance, **SAMPLING)
