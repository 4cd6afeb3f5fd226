"""Which corrections a scan gets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

from dipy_xst.io.scan import OF_ONE_SCAN, ReadOptions

Axis = Literal["i", "j", "k"]
File = str | Path


@dataclass(frozen=True, kw_only=True)
class CorrectionOptions(ReadOptions):
    """The corrections of a scan, beside the options of `dipy_xst.io.ReadOptions`.

    A correction that is left at None is made, unless the scan is known to be preprocessed.

    Attributes
    ----------
    correct_motion : bool, optional
        Realign the volumes, and rotate their gradients.
    correct_eddy : bool, optional
        Undo each volume's shear and scale along the phase-encoding axis. By default as motion.
    correct_dropout : bool, optional
        Replace slices that have lost their signal.
    correct_gain : bool, optional
        Even out the brightness of joined series.
    correct_distortion : bool, optional
        Undo susceptibility distortion, by `reverse` or else against a T1.
    reverse : str or Path, optional
        An image of the opposite phase encoding: one b0, or a whole series.
    phase_axis : {"i", "j", "k"}, optional
        The voxel axis of phase encoding. By default the sidecar tells, or else the images.
    join : tuple
        More runs of the same visit and voxel grid. Each is a file, or (file, bvals, bvecs).
    """

    correct_motion: bool | None = None
    correct_eddy: bool | None = None
    correct_dropout: bool | None = None
    correct_gain: bool | None = None
    correct_distortion: bool | None = None
    reverse: File | None = field(default=None, metadata=OF_ONE_SCAN)
    phase_axis: Axis | None = None
    join: Sequence[File | tuple[File, File | None, File | None]] = field(
        default=(), metadata=OF_ONE_SCAN
    )

    def __post_init__(self) -> None:
        if self.phase_axis not in (None, *get_args(Axis)):
            raise ValueError(f"phase_axis must be i, j or k, not {self.phase_axis!r}")
        runs = (self.join,) if isinstance(self.join, str | Path) else self.join
        object.__setattr__(self, "join", tuple(runs))

    @property
    def runs(self) -> list[tuple[File, File | None, File | None]]:
        """The image, b-values and vectors of each run to join; None is a table to look for."""
        return [(run, None, None) if isinstance(run, str | Path) else run for run in self.join]

    def corrections(self, *, preprocessed: bool) -> frozenset[str]:
        """Those to make, of "motion", "eddy", "dropout", "gain" and "distortion"."""
        asked = {
            "motion": self.correct_motion,
            "eddy": self.correct_motion if self.correct_eddy is None else self.correct_eddy,
            "dropout": self.correct_dropout,
            "gain": self.correct_gain,
            "distortion": self.correct_distortion,
        }
        # To give more images is to ask for what they need.
        needed = {"distortion"} if self.reverse else set()
        needed |= {"motion", "gain"} if self.join else set()
        return frozenset(
            name
            for name, given in asked.items()
            if (name in needed or not preprocessed if given is None else given)
        )
