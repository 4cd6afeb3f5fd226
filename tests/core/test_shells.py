import numpy as np
import pytest

from dipy_xst.core.shells import group_shells, same_shell


@pytest.mark.parametrize("seed", range(20))
def test_scattered_b_values_fall_into_the_shells_that_were_asked_for(seed):
    rng = np.random.default_rng(seed)
    asked = rng.choice([0, 300, 700, 1000, 1500, 2000, 3000], 60)
    bvals = asked * rng.uniform(0.95, 1.05, 60)
    shells = group_shells(bvals)
    assert [set(asked[shell]) for shell in shells] == [{b} for b in np.unique(asked) if b]
    assert all(same_shell(bvals[shell].min(), bvals[shell].max()) for shell in shells)


def test_with_no_weighted_volume_there_is_one_empty_shell():
    assert [len(shell) for shell in group_shells(np.zeros(3))] == [0]


def test_a_ramp_of_b_values_is_no_single_shell():
    assert len(group_shells(np.arange(500, 3000, 50.0))) > 5
