"""Lost slices and uneven gain, put into a block of tissue whose fibres turn from slice to slice."""

import numpy as np
import pytest
from dipy.core.gradients import gradient_table

from dipy_xst import sims
from dipy_xst.core import Scan
from dipy_xst.quality import signal, signal_warnings

SCHEME = sims.gradient_scheme(24)
ORDER = [0, *range(1, 13), 0, *range(13, 25)]
MASK = np.ones((24, 24, 16), bool)


def block(order=ORDER, seed=0):
    gtab = gradient_table(SCHEME.bvals[order], bvecs=SCHEME.bvecs[order])
    fibres = np.random.default_rng(seed).normal(size=(*MASK.shape, 3))
    fibres[..., 2] *= np.linspace(0.5, 2, MASK.shape[2])
    fibres /= np.linalg.norm(fibres, axis=-1, keepdims=True)
    data = sims.add_noise(100 * sims.fibre_signal(gtab, fibres, (1.6e-3, 3e-4)), 4)
    return Scan(data, np.diag([2.0, 2, 3, 1]), gtab)


@pytest.mark.parametrize("seed", range(4))
def test_every_lost_slice_is_found_and_no_other(seed):
    scan, rng = block(seed=seed), np.random.default_rng(seed)
    assert signal_warnings(scan, MASK) == []
    lost = np.c_[np.sort(rng.choice(len(ORDER), 5, replace=False)), rng.integers(1, 15, 5)]
    for volume, number in lost:
        scan.data[:, :, number, volume] *= rng.uniform(0, 0.6)
    levels = signal.slice_levels(scan, MASK)
    np.testing.assert_array_equal(signal.find_dropouts(*levels, scan.gtab), lost)
    assert not np.ptp(signal.find_gains(*levels, scan.gtab))


@pytest.mark.parametrize("order", [ORDER, [*range(25), 0]], ids=["b0 first", "b0 last"])
def test_the_second_series_is_found_wherever_its_b0_is(order):
    scan = block(order)
    scan.data[..., 13:] *= 1.3
    gains = signal.find_gains(*signal.slice_levels(scan, MASK), scan.gtab)
    np.testing.assert_allclose(gains, [1] * 13 + [1.3] * 13, rtol=0.01)
    assert "130% from volume 13" in signal_warnings(scan, MASK)[0]


def test_a_volume_is_named_by_its_number_in_the_file():
    scan = block()
    scan.dropped[2] = (1000.0, np.zeros(3))
    scan.data[:, :, 7, 5] = 0
    assert "slice 7 of volume 6 " in signal_warnings(scan, MASK)[0]
