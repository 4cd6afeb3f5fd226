"""Every threshold by which a bundle is found, measured and judged, by the stage that uses it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sampling:
    """How many seeds a bundle gets, and how the scan is prepared for them."""

    seeds: int = 12_000  # in the bundle's seed region
    end_share: float = 1 / 3  # as many in each zone, and in the end
    enough: int = 1000  # streamlines of a part, or of a bundle with no parts, for each `seeds`
    more_rounds: int = 3
    # Of `seeds`, in the seed region and in a weak part's zone, in each such round.
    more_share: float = 1 / 2
    white_fa: float = 0.15  # seeds at a lower FA seldom give a streamline
    shortest_step: float = 0.5  # mm
    # Blur joins bundles that run side by side, so voxels of this many mm or more get none.
    sharpest: float = 3.0
    # Of the weighted volumes: all of the blur is kept, and none for noise.
    sharp_snr: tuple[float, float] = (4.0, 10.0)
    added_noise: float = 1.0  # of the scan's own
    # Points, in mm, and the values along them are rounded to these, which halves their files.
    point_precision: float = 1 / 64
    value_precision: float = 1 / 128


@dataclass(frozen=True)
class Tissue:
    """Which voxels show normal fibres, and how far abnormal tissue reaches."""

    single_voxels: int = 500  # the most anisotropic, which show the signal of one fibre
    # Of the tissue, with the highest FA: its median fibre has a strength of 1.
    white_share: float = 0.3
    deep: float = 6.0  # mm inside the mask, clear of the noise at its edge
    tissue_md: tuple[float, float] = (0.5, 1.3)  # of the brain's median
    rim: float = 4.0  # mm around abnormal tissue, in which it fades out
    # Times the brain's median diffusivity: a wetter voxel of the rim is part fluid.
    rim_md: float = 1.5
    most_gain: float = 4.0


@dataclass(frozen=True)
class Weighing:
    """Which streamlines are kept, or nearly so."""

    stretch: float = 7.0  # mm over which the evidence is averaged, to find a path's weakest link
    tip: float = 4.0  # mm of each end that are not judged: the cortex shows few fibres
    # Added to the evidence, so that one empty voxel cannot outweigh a whole path.
    floor: float = 0.04
    course_weight: float = 2.0  # of a path's mean evidence, beside that of its weakest link
    # The best shares of a bundle's streamlines.
    kept: float = 0.5
    fringe: float = 0.8
    # How far a part's standard is moved from its own towards the whole bundle's.
    shared: float = 0.4
    least: float = 0.5  # of those shares, which even the weakest part keeps
    # Of what is typical that far along a part.
    min_density: float = 0.04
    fringe_density: float = 0.02


@dataclass(frozen=True)
class Moving:
    """When a region has missed its bundle, and where it is moved to."""

    seeds: int = 1000  # in the other regions, and as many in the end
    reach: float = 20.0  # mm from a region's centre, beyond which a streamline is of another bundle
    gather: float = 5.0  # mm within which streamlines count as passing together
    fewest: int = 20  # streamlines that pass together, to show where the bundle is
    # A region is off if it catches less than this share. A waypoint in place catches 55 to 98%. A
    # start catches 15 to 55%, since it must tell the bundle from neighbours that pass the rest.
    waypoint_share: float = 0.25
    start_share: float = 0.05
    own_share: float = 0.01  # a user's region may be meant to catch a small part
    # Of a voxel and its neighbours, in a core that still holds white matter.
    fibrous_fa: float = 0.25


@dataclass(frozen=True)
class Stopping:
    """Which streamlines count as stopped by a lesion."""

    seeds: int = 4000
    distance: float = 5.0  # mm from a lesion, within which a streamline's end counts
    seed_distance: float = 12.0  # mm from the lesion
    slack: float = 3.0  # mm by which two hemispheres' tracts differ
    on_course: float = 0.9  # of a streamline's points
    shortest: float = 10.0  # mm


@dataclass(frozen=True)
class Effects:
    """What earns a part each word for the effect of a lesion."""

    most_lines: int = 500  # of a part, for its shares
    crossing: float = 3.0  # mm inside a region, for a streamline to run through it
    wall: float = 1.5  # mm of a core's surface, which the streamlines beside it graze
    least_displacement: float = 2.0  # mm
    notable: float = 0.1  # of a part's streamlines
    in_the_way: float = 0.2  # of the other side's streamlines, once they are laid on this side
    surviving: float = 0.02  # of the other side's streamlines for each seed


@dataclass(frozen=True)
class Margins:
    """What a margin counts, and what its range allows for."""

    # The weight of each such streamline, beside a kept one's.
    fringe_weight: float = 0.1
    stopped_weight: float = 0.03
    other_weight: float = 0.003
    # Streamlines added to a part's number, so that a handful never make a dense edge.
    unseen: int = 50
    # In mm, what each source of error stays under in 19 places of 20.
    tracking: float = 1.0
    registration: float = 1.0
    distortion: float = 3.2
    corrected_distortion: float = 0.8
    overdrawn: float = 3.0  # mm by which a part with no support at all may be drawn too wide
    # The share and the number of a part's streamlines, in a lesion that leaves no margin.
    entering: float = 0.02
    fewest_entering: int = 10
    fewest: int = 3  # streamlines, to give a part a margin


@dataclass(frozen=True)
class Chance:
    """The map of the chance that a voxel holds a bundle."""

    spacing: float = 2.0  # mm
    # A logistic regression on simulated brains: the log odds are linear in these three measures.
    log_odds: float = 0.0
    per_density: float = 1.15
    per_typical: float = -2.8
    per_support: float = 1.6


@dataclass(frozen=True)
class Following:
    """When a new streamline is said to follow a tract."""

    cell: float = 2.0  # mm
    spreading: int = 3  # streamlines in a cell, for the cells beside it to count too
    # It keeps to the tract with nearly all of its length, and for this much of the tract's.
    own_share: float = 0.9
    least_share: float = 0.4
    tract_share: float = 0.85  # or for this much, and with most of its length


@dataclass(frozen=True)
class Grading:
    """What earns each grade, and what is too little to have one."""

    # The least repeatability and the least support of each grade.
    good: tuple[float, float] = (0.8, 0.4)
    fair: tuple[float, float] = (0.7, 0.27)
    cell: float = 2.0  # mm
    least_in_view: float = 0.5  # of each of a tract's regions
    # Of the seeds: the streamlines that set the support.
    best_share: float = 0.002
    fewest_best: int = 5
    few_streamlines: int = 20
    # For a whole tract. Sampling also seeds the cortex, loses many paths, and keeps only half.
    few_per_seed: float = 0.02
    few_per_sampled_seed: float = 0.0015
    small_share: float = 0.01  # of its tract, for a part


@dataclass(frozen=True)
class Review:
    """What earns a warning."""

    max_tilt: float = 40.0  # degrees; those of a healthy brain lie about 20 from a definition's
    covered: float = 0.9
    mostly: float = 0.75
    unequal: float = 4.0  # times as many streamlines per seed on one side
    near: float = 20.0  # mm from a lesion, beyond which a tract does not bear on the operation
    close: float = 5.0  # mm from a lesion, within which what is traced thinly needs a word
    lesion_reach: float = 10.0  # mm from a lesion, within which the template's regions are in doubt
    both_sides: float = 0.1  # of a lesion's volume, on the side that holds less


SAMPLING = Sampling()
TISSUE = Tissue()
WEIGHING = Weighing()
MOVING = Moving()
STOPPING = Stopping()
EFFECTS = Effects()
MARGINS = Margins()
CHANCE = Chance()
FOLLOWING = Following()
GRADING = Grading()
REVIEW = Review()
