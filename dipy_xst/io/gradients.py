"""From a gradient table as stored to one that a model can trust. Volumes count from 0."""

import numpy as np

from dipy_xst.core.shells import same_shell
from dipy_xst.reconst.scheme import count_directions, tensor_terms

UNIT_TOLERANCE = 0.01  # rounding to two decimals changes a length by less than this
MAX_LENGTH = 2.0  # scanners reach the square root of 3, along the cube's diagonal
PLAUSIBLE_B = (100.0, 50_000.0)  # s/mm², for the highest shell
CLEAR_CONTRAST = 1.3  # between the brightness of a b0 and of a weighted volume


def name_volumes(volumes: np.ndarray) -> str:
    """Name the volumes that are true in `volumes`."""
    numbers = np.flatnonzero(volumes)
    text = ", ".join(map(str, numbers[:8])) + (", ..." if len(numbers) > 8 else "")
    return f"volume{'s' * (len(numbers) > 1)} {text}"


def normalise(
    bvals: np.ndarray, vectors: np.ndarray, b0_threshold: float, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """b in s/mm² with unit vectors. A b0 gets b = 0; a volume with no direction, a zero vector."""
    invalid = ~np.isfinite(bvals) | (bvals < 0)
    if invalid.any():
        raise ValueError(f"the b-value of {name_volumes(invalid)} is negative or not a number")
    bvals = _in_standard_units(bvals, b0_threshold, notes)
    weighted = bvals > b0_threshold
    with np.errstate(over="ignore"):
        lengths = np.where(weighted, np.linalg.norm(vectors, axis=1), 0.0)
    invalid = ~(lengths <= MAX_LENGTH)
    if invalid.any():
        raise ValueError(
            f"the vector of {name_volumes(invalid)} is not a number, or far longer than 1"
        )
    directed = lengths > 1e-6
    scaled = directed & (np.abs(lengths - 1) > UNIT_TOLERANCE)
    if scaled.any():
        bvals = np.where(scaled, bvals * lengths**2, bvals)
        notes.append(f"Multiplied b by the vector's squared length for {name_volumes(scaled)}.")
    low = (bvals > 0) & (bvals <= b0_threshold)
    if low.any():
        notes.append(f"Took {name_volumes(low)} as b0, since b is at most {b0_threshold:g} s/mm².")
    directed &= ~low
    units = np.zeros_like(vectors)
    units[directed] = vectors[directed] / lengths[directed, None]
    return np.where(low, 0.0, bvals), units


def _in_standard_units(bvals: np.ndarray, b0_threshold: float, notes: list[str]) -> np.ndarray:
    highest = float(bvals.max())
    if b0_threshold < highest <= PLAUSIBLE_B[1] and highest > PLAUSIBLE_B[1] / 1e3:
        return bvals
    # 50 is the usual ceiling of a b0, so only much smaller values can be in ms/µm².
    for unit, factor, ceiling in (("s/m²", 1e-6, PLAUSIBLE_B[1]), ("ms/µm²", 1e3, 20_000.0)):
        if PLAUSIBLE_B[0] <= highest * factor <= ceiling:
            notes.append(f"Converted the b-values from {unit} to s/mm².")
            return bvals * factor
    if highest <= b0_threshold:
        raise ValueError(
            f"no volume is diffusion-weighted: the highest b-value is {highest:g}, "
            f"and b0_threshold is {b0_threshold:g}"
        )
    raise ValueError(f"the highest b-value, {highest:g}, is in no known unit: give b in s/mm²")


def check_directions(vectors: np.ndarray) -> None:
    """Refuse unit `vectors` that cannot determine a tensor."""
    count = count_directions(vectors)
    if count < 6:
        raise ValueError(f"the table has {count} distinct directions, and a tensor needs 6")
    if np.linalg.matrix_rank(tensor_terms(vectors), rtol=1e-3) < 6:
        raise ValueError(
            f"the table's {count} directions lie in too few planes to determine a tensor"
        )


def volume_brightness(data: np.ndarray) -> np.ndarray:
    """The mean of each volume over a sample of the voxels that hold tissue."""
    voxels = data.reshape(-1, data.shape[3], order="F")
    sample = voxels[:: 1 + 2 * (len(voxels) // 20_000)]
    typical = np.median(sample, axis=1)
    return sample[typical >= min(typical.mean(dtype=float), typical.max())].mean(
        axis=0, dtype=float
    )


def find_unlabelled_b0s(
    bvals: np.ndarray, vectors: np.ndarray, brightness: np.ndarray
) -> np.ndarray:
    """Of the volumes with b > 0 and no direction, those that are as bright as a b0.

    GE scanners label their b0s so. The others are images that the scanner derived, such as
    the trace image of Philips, which is as dark as its shell.
    """
    directed = vectors.any(axis=1)
    found = np.zeros(len(bvals), bool)
    for volume in np.flatnonzero((bvals > 0) & ~directed):
        distance = np.where(directed, np.abs(bvals - bvals[volume]), np.inf)
        shell = np.median(brightness[directed & same_shell(bvals, bvals[distance.argmin()])])
        if (bvals == 0).any():
            b0 = np.median(brightness[bvals == 0])
            found[volume] = np.sqrt(b0 * shell) < brightness[volume] < CLEAR_CONTRAST * b0
        else:
            found[volume] = brightness[volume] > CLEAR_CONTRAST * shell
    return found


def check_b0s(bvals: np.ndarray, brightness: np.ndarray, usable: np.ndarray) -> None:
    """Refuse a table with no b0, or one whose b0s are not the bright volumes."""
    if not (bvals[usable] == 0).any():
        raise ValueError(
            f"there is no b0 volume: the lowest b-value is {bvals[usable].min():g} s/mm²; "
            "if that is the b0, raise --b0_threshold"
        )
    brightest, weighted = brightness[usable].max(), np.median(brightness[usable & (bvals > 0)])
    dark = usable & (bvals == 0) & (brightness < np.sqrt(brightest * weighted))
    if brightest > CLEAR_CONTRAST * weighted and dark.any():
        raise ValueError(
            f"the table gives b = 0 for {name_volumes(dark)}, where the image is as dark as a "
            "weighted volume: the b-values are in another order, or belong to another scan"
        )
