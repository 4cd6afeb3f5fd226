"""Streamlines drawn into pixels, the nearest to the eye on top."""

import numpy as np

from .vectors import dot, larger, load, moved, scaled


# pythran export draw_lines(float64[:,:] order(C), int64[:], (float, float, float),
#                           (float, float, float), float64[:,:] order(C), float64[:,:,:])
def draw_lines(
    points: np.ndarray,
    sizes: np.ndarray,
    colour: tuple,
    light: tuple,
    depth: np.ndarray,
    colours: np.ndarray,
) -> None:
    """`points` holds lines of `sizes` end to end: a column, a row and a depth, all in pixels."""
    end = 0
    for line in range(sizes.shape[0]):
        first = end
        end += sizes[line]
        # The golden ratio gives neighbours different shades, so that they can be told apart.
        shade = 1.0 - 0.3 * (line * 0.618 - int(line * 0.618))
        for index in range(first, end):
            start = load(points, index, 0)
            span = moved(load(points, index + 1 if index + 1 < end else index, 0), -1.0, start)
            length = np.sqrt(dot(span, span))
            across = dot(span, light) / (length + 1e-9)
            lit = scaled(
                shade * (0.45 + 0.55 * np.sqrt(larger(1.0 - across * across, 0.0))), colour
            )
            count = int(length) + 1
            for piece in range(count):
                x, y, z = moved(start, piece / count, span)
                if -0.5 < x < depth.shape[1] - 0.5 and -0.5 < y < depth.shape[0] - 0.5:
                    row, column = int(y + 0.5), int(x + 0.5)
                    if z >= depth[row, column]:
                        depth[row, column] = z
                        for channel in range(3):
                            colours[row, column, channel] = lit[channel]
