"""Small symmetric matrices. A tensor is the tuple (xx, yy, zz, xy, xz, yz)."""

import numpy as np
from numpy import float32 as f32

from .vectors import (
    TINY,
    cross,
    dot,
    either,
    inverse,
    larger,
    moved,
    perpendicular,
    ratio,
    scaled,
    smaller,
    unit,
)


def applied(d: tuple, v: tuple) -> tuple:
    """The product of the tensor `d` and the vector `v`."""
    return (
        dot((d[0], d[3], d[4]), v),
        dot((d[3], d[1], d[5]), v),
        dot((d[4], d[5], d[2]), v),
    )


def _null_vector(d: tuple, shift: float) -> tuple:
    """The eigenvector of the simple eigenvalue `shift`."""
    x = (d[0] - shift, d[3], d[4])
    y = (d[3], d[1] - shift, d[5])
    z = (d[4], d[5], d[2] - shift)
    xy = cross(x, y)
    xz = cross(x, z)
    yz = cross(y, z)
    better = either(dot(xy, xy) > dot(xz, xz), xy, xz)
    best = either(dot(better, better) > dot(yz, yz), better, yz)
    return either(dot(best, best) > f32(1e-28), unit(best), (f32(1), f32(0), f32(0)))


def _cosine_of_third(r: float) -> float:
    """cos(acos(r) / 3) for r from 0 to 1: a least-squares polynomial, good to 2e-7."""
    s = r * r
    low = f32(0.86602557) + r * f32(0.16665604)
    middle = f32(-0.04795539) + r * f32(0.02371655)
    high = f32(-0.01243855) + r * f32(0.00501081) - s * f32(0.00101514)
    return low + s * (middle + s * high)


def eigensystem(d: tuple) -> tuple:
    """The eigenvalues in falling order, and then the three eigenvectors.

    The eigenvalue farthest from the other two comes from the characteristic cubic, and the rest
    from the 2 x 2 problem at right angles to it, so a near tie costs no accuracy in float32.
    """
    mean = (d[0] + d[1] + d[2]) * f32(1.0 / 3.0)
    x = d[0] - mean
    y = d[1] - mean
    z = d[2] - mean
    squares = x * x + y * y + z * z + f32(2) * (d[3] * d[3] + d[4] * d[4] + d[5] * d[5])
    deviation = np.sqrt(squares * f32(1.0 / 6.0) + f32(TINY))
    determinant = dot((x, d[3], d[4]), cross((d[3], y, d[5]), (d[4], d[5], z)))
    reach = (
        f32(2)
        * deviation
        * _cosine_of_third(
            smaller(ratio(abs(determinant) * f32(0.5), deviation * deviation * deviation), f32(1))
        )
    )
    prolate = determinant >= f32(0)
    lone = mean + (reach if prolate else -reach)
    axis = _null_vector(d, lone)

    u = perpendicular(axis)
    v = cross(axis, u)
    du = applied(d, u)
    centre = f32(0.5) * (f32(3) * mean - lone)
    gap = dot(u, du) - centre
    coupling = dot(v, du)
    radius = np.sqrt(gap * gap + coupling * coupling) + f32(TINY)
    along_u = gap + radius if gap >= f32(0) else coupling
    major = unit(moved(scaled(along_u, u), coupling if gap >= f32(0) else radius - gap, v))
    minor = cross(axis, major)
    high, low = centre + radius, centre - radius
    return (
        either(prolate, (lone, high, low), (high, low, lone)),
        either(prolate, axis, major),
        either(prolate, major, minor),
        either(prolate, minor, axis),
    )


def solve_four(a: tuple, b: tuple, c: tuple, d: tuple, right: tuple) -> tuple:
    """Solve a positive definite 4 x 4 system, given as the rows of its lower triangle."""
    over_a = inverse(larger(a[0], f32(TINY)))
    ba = b[0] * over_a
    ca = c[0] * over_a
    da = d[0] * over_a
    over_b = inverse(larger(b[1] - ba * b[0], f32(TINY)))
    cb_raw = c[1] - ca * b[0]
    db_raw = d[1] - da * b[0]
    cb = cb_raw * over_b
    db = db_raw * over_b
    over_c = inverse(larger(c[2] - ca * c[0] - cb * cb_raw, f32(TINY)))
    dc_raw = d[2] - da * c[0] - db * cb_raw
    dc = dc_raw * over_c
    over_d = inverse(larger(d[3] - da * d[0] - db * db_raw - dc * dc_raw, f32(TINY)))
    y1 = right[1] - ba * right[0]
    y2 = right[2] - ca * right[0] - cb * y1
    x3 = (right[3] - da * right[0] - db * y1 - dc * y2) * over_d
    x2 = y2 * over_c - dc * x3
    x1 = y1 * over_b - cb * x2 - db * x3
    return (right[0] * over_a - ba * x1 - ca * x2 - da * x3, x1, x2, x3)
