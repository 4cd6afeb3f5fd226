"""Which b-values are the same shell."""

import numpy as np
from numpy.typing import ArrayLike

# Scanners report the b-values of one shell a few per cent apart.
WIDTH, LEAST_WIDTH = 0.15, 80.0  # of the lowest of them, and in s/mm²


def same_shell(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """Whether two b-values in s/mm², or two arrays of them, are of one shell."""
    width = np.maximum(WIDTH * np.minimum(first, second), LEAST_WIDTH)
    return np.abs(np.subtract(first, second)) <= width


def group_shells(bvals: np.ndarray) -> list[np.ndarray]:
    """The indices of each shell's volumes, by rising b in s/mm². A zero is in no shell."""
    order = np.argsort(bvals, kind="stable")
    order, shells = order[bvals[order] > 0], []
    while len(order):
        shell, order = np.split(order, [same_shell(bvals[order], bvals[order[0]]).sum()])
        shells.append(shell)
    return shells or [order]
