"""The stable estimate, on the synthetic head and on changed copies of it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from dipy_xst import io, sims
from dipy_xst.analysis import density_map
from dipy_xst.bundles import BundleOptions, extract_bundle, find_bundles, load_bundle
from dipy_xst.report.sentences import sentences


def right(finished, data=None, **options):
    search = finished.search
    prepared = search.prepared
    if data is not None:
        prepared = replace(prepared, scan=replace(prepared.scan, data=data.astype("f4")))
    chosen = BundleOptions(**{"seeds_per_voxel": 20} | options)
    return extract_bundle(search.bundles[0], "right", prepared, options=chosen)


def test_threads_do_not_change_the_result_but_the_random_seed_does(finished):
    one, three, other = (
        right(finished, **options)
        for options in ({"nbr_threads": 1}, {"nbr_threads": 3}, {"random_seed": 1})
    )
    for part, lines in one.parts.items():
        points = lines.streamlines.get_data()
        np.testing.assert_array_equal(points, three.parts[part].streamlines.get_data())
    np.testing.assert_array_equal(one.probability, three.probability)
    assert one.repeatability == three.repeatability != other.repeatability


@pytest.mark.parametrize("diffusivity", [0.8, 3.0], ids=["tissue", "fluid"])
def test_no_streamline_is_carried_through_a_place_with_no_fibres(head, finished, diffusivity):
    scan, cut = finished.search.prepared.scan, head.to_scan(head.centre_lines[2, 160])
    inside = np.linalg.norm(scan.grid.centres() - cut, axis=-1) < 13
    data = scan.data.copy()
    flat = np.tile(1000 * np.exp(-scan.gtab.bvals * diffusivity / 1000), (inside.sum(), 1))
    data[inside] = sims.add_noise(flat, 10)
    whole, damaged = (right(finished, each) for each in (None, data))
    assert len(whole.parts["face"]) > 50
    assert len(damaged.parts["leg"]) > 50
    assert len(damaged.parts["face"]) == 0
    points = np.concatenate([damaged.parts[n].streamlines.get_data() for n in ("whole", "other")])
    assert KDTree(points).query(cut)[0] > 13 - 2 * 3.5


def test_noise_lowers_the_repeatability(finished):
    noisy = sims.add_noise(finished.search.prepared.scan.data, 300)
    clean, poor = (right(finished, data).repeatability["whole"] for data in (None, noisy))
    assert clean > 0.8
    assert poor < clean - 0.15


def test_the_probability_is_the_share_of_a_parts_streamlines(finished):
    probability, affine = io.load_volume(finished.folder / "maps/probability_right.nii.gz")

    def share(name):
        lines = io.load_tractogram(finished.folder / f"{name}.trx")[0].streamlines
        return density_map(lines, affine, probability.shape) / len(lines)

    assert probability.max() <= 1
    assert np.mean((probability > 0) != (share("cst_right") > 0)) < 1e-4
    assert (probability >= share("cst_right_face") - 0.01).all()


@pytest.mark.parametrize("chosen", [{"single_pass": True}, {"preset": "paper"}])
def test_a_single_pass_has_no_grades_and_is_warned_of_its_protocol(finished, chosen):
    search, options = finished.search, BundleOptions(seeds_per_voxel=9, **chosen)
    single = find_bundles(
        search.prepared, search.bundles, drawings=search.drawings, options=options
    )
    assert single.settings.dispersion is None
    assert single.grades == {}
    assert single.tracts[0].probability is None
    assert any(finding.text.startswith("The scan has voxels of") for finding in single.findings)
    assert "95% of those streamlines stay" in sentences(single, load_bundle("cst"))[-1]
