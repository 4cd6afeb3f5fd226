"""What each weighted volume should look like, from the others alone."""

import numpy as np
from dipy.core.gradients import GradientTable

# A Gaussian process over the gradients. Each number is a variance, against the mean signal's 1.
SECOND_ORDER, FOURTH_ORDER = 0.06, 0.008  # the angular detail of white matter
NOISE = 0.05  # high on purpose: a prediction that follows each neighbour would follow its motion
B_RANGE = 1.2  # in the logarithm of b, over which shells look alike


def prediction_weights(gtab: GradientTable, usable: np.ndarray | None = None) -> np.ndarray:
    """For each weighted volume, a row of weights on the other `usable` ones, which sums to 1.

    They apply to volumes that have been scaled to one brightness.
    """
    weighted = ~gtab.b0s_mask
    vectors, log_b = gtab.bvecs[weighted], np.log(gtab.bvals[weighted])
    squared = (vectors @ vectors.T) ** 2
    second, fourth = (3 * squared - 1) / 2, (35 * squared**2 - 30 * squared + 3) / 8
    alike = np.exp(-0.5 * ((log_b[:, None] - log_b) / B_RANGE) ** 2)
    covariance = alike * (1 + SECOND_ORDER * second + FOURTH_ORDER * fourth)
    noise = NOISE if usable is None else np.where(usable, NOISE, 1e6)
    precision = np.linalg.inv(covariance + noise * np.eye(len(vectors)))
    weights = -precision / np.diag(precision)[:, None]
    np.fill_diagonal(weights, 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
