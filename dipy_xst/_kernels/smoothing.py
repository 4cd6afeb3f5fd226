"""A symmetric filter along one axis of an image."""

import numpy as np

# The rows of `work`.
STRIP = 0
SUMS = 1


def _filter(work: np.ndarray, weights: np.ndarray, start: int, width: int, count: int) -> None:
    centre = weights[0]
    # omp simd
    for n in range(count):
        work[SUMS, n] = centre * work[STRIP, start + n]
    for tap in range(1, weights.shape[0]):
        weight, shift = weights[tap], tap * width
        # omp simd
        for m in range(count):
            pair = work[STRIP, start - shift + m] + work[STRIP, start + shift + m]
            work[SUMS, m] += weight * pair


# pythran export smooth(float32[:,:,:] order(C), float64[:], int64[:], float64[:,:] order(C))
def smooth(image: np.ndarray, weights: np.ndarray, sources: np.ndarray, work: np.ndarray) -> None:
    """Filter `image` along its middle axis, in place. `weights` run from the centre outwards.

    `sources` has the row of `image`, or -1 for zeros, for each row of that axis once it is padded.
    As many columns of all those rows are taken at once as a row of `work` holds.
    """
    size, reach = image.shape[1], weights.shape[0] - 1
    most = work.shape[1] // sources.shape[0]
    for layer in range(image.shape[0]):
        for block in range((image.shape[2] + most - 1) // most):
            first = block * most
            width = min(most, image.shape[2] - first)
            for row in range(sources.shape[0]):
                source = max(sources[row], 0)
                share = 1.0 if sources[row] >= 0 else 0.0
                for column in range(width):
                    work[STRIP, row * width + column] = share * image[layer, source, first + column]
            _filter(work, weights, reach * width, width, size * width)
            for row in range(size):
                for column in range(width):
                    image[layer, row, first + column] = work[SUMS, row * width + column]
