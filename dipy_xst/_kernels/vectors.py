"""Float32 arithmetic, and three-vectors as tuples, which the compiler keeps in registers."""

import numpy as np
from numpy import float32 as f32

TINY = 1e-12


def inverse(x: float) -> float:
    """1 / x. Pythran's `/` would give a float64, and widen all that follows."""
    return np.reciprocal(x)


def ratio(a: float, b: float) -> float:
    return a * inverse(b)


def smaller(a: float, b: float) -> float:
    """min(a, b). Pythran's own goes through an array, which stops a loop from vectorising."""
    return a if a < b else b


def larger(a: float, b: float) -> float:
    return a if a > b else b


def step_above(x: float) -> float:
    """1 where `x` is positive, and else 0."""
    return f32(1) if x > f32(0) else f32(0)


def dot(a: tuple, b: tuple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: tuple, b: tuple) -> tuple:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def scaled(s: float, a: tuple) -> tuple:
    return (s * a[0], s * a[1], s * a[2])


def moved(a: tuple, s: float, b: tuple) -> tuple:
    """a + s b."""
    return (a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2])


def product(a: tuple, b: tuple) -> tuple:
    return (a[0] * b[0], a[1] * b[1], a[2] * b[2])


def unit(a: tuple) -> tuple:
    """`a` at length 1; zero stays zero."""
    return scaled(inverse(np.sqrt(larger(dot(a, a), f32(1e-30)))), a)


def facing(a: tuple, b: tuple) -> tuple:
    """The one of a and -a that makes an acute angle with b."""
    return scaled(f32(-1) if dot(a, b) < f32(0) else f32(1), a)


def perpendicular(a: tuple) -> tuple:
    """Some unit vector at right angles to the unit vector `a`."""
    return unit(either(abs(a[0]) < f32(0.5), (f32(0), a[2], -a[1]), (-a[2], f32(0), a[0])))


def prefetch(element: float) -> None:
    """Ask for an array's element to be brought into the cache. The build supplies the body."""


def load(array: np.ndarray, row: int, column: int) -> tuple:
    return (array[row, column], array[row, column + 1], array[row, column + 2])


def transformed(matrix: np.ndarray, point: tuple) -> tuple:
    """`point` under the first three rows of an affine `matrix`."""
    return (
        dot(load(matrix, 0, 0), point) + matrix[0, 3],
        dot(load(matrix, 1, 0), point) + matrix[1, 3],
        dot(load(matrix, 2, 0), point) + matrix[2, 3],
    )


def load_slots(array: np.ndarray, slot: int) -> tuple:
    return (array[slot], array[slot + 1], array[slot + 2])


def load_column(array: np.ndarray, row: int, column: int) -> tuple:
    return (array[row, column], array[row + 1, column], array[row + 2, column])


def store_column(array: np.ndarray, row: int, column: int, a: tuple) -> None:
    array[row, column] = a[0]
    array[row + 1, column] = a[1]
    array[row + 2, column] = a[2]


def either(first: bool, a: tuple, b: tuple) -> tuple:
    """`a` if `first`, or else `b`, in the form that vectorises."""
    return (a[0] if first else b[0], a[1] if first else b[1], a[2] if first else b[2])


def store(array: np.ndarray, row: int, column: int, a: tuple) -> None:
    array[row, column] = a[0]
    array[row, column + 1] = a[1]
    array[row, column + 2] = a[2]


def clamp(x: float, low: float, high: float) -> float:
    return smaller(larger(x, low), high)
