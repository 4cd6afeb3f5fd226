"""Known faults, put into the synthetic head with SciPy, and what dipy_xst_prepare makes of them."""

import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from dipy.io.gradients import read_bvals_bvecs
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from dipy_xst import io
from dipy_xst.bundles import BundleOptions
from dipy_xst.core import Volume
from dipy_xst.pipelines.prepare import run_prepare
from dipy_xst.segment import brain_mask
from dipy_xst.workflows.prepare import PrepareFlow


@pytest.fixture(scope="module")
def still(head):
    return io.load_scan(head.dwi)


@pytest.fixture(scope="module")
def brain(still):
    return Volume(brain_mask(still.data, still.gtab, still.affine), still.affine)


@pytest.fixture
def write(still, tmp_path):
    def save(data, name="dwi", volumes=slice(None), **sidecar):
        io.save_volume(tmp_path / f"{name}.nii", data, still.affine)
        if data.ndim == 4:
            table = still.gtab.bvals[volumes], still.gtab.bvecs[volumes], still.grid
            io.save_table(tmp_path / f"{name}.bval", tmp_path / f"{name}.bvec", *table)
        (tmp_path / f"{name}.json").write_text(json.dumps(sidecar))
        return tmp_path / f"{name}.nii"

    return save


def prepare(dwi, **options):
    out = dwi.parent / "out"
    record = run_prepare(dwi, out, options=BundleOptions(**options), force=True)
    return record, io.load_scan(out / "corrected.nii.gz")


def true_field(scan):
    """In mm along the second voxel axis, from where tissue is to where the scan shows it."""
    offsets = scan.grid.centres() - scan.grid.centres().mean(axis=(0, 1, 2))
    bumps = (((5, 35, -10), 25, 7), ((-25, -20, 5), 22, -5))
    return sum(h * np.exp(-np.sum((offsets - c) ** 2, -1) / (2 * w * w)) for c, w, h in bumps)


def distorted(scan, field):
    """Signal is carried by the field, so its running sum along the axis is."""
    edges = np.arange(scan.grid.shape[1] + 1.0)
    at_edges = np.pad((field[:, 1:] + field[:, :-1]) / 2, ((0, 0), (1, 1), (0, 0)), "edge")
    data = np.empty_like(scan.data)
    sums = np.pad(scan.data.cumsum(axis=1), ((0, 0), (1, 0), (0, 0), (0, 0)))
    for i, k in np.ndindex(field.shape[0], field.shape[2]):
        source = np.interp(edges, edges + at_edges[i, :, k] / scan.grid.voxel_size[1], edges)
        low = np.minimum(source.astype(int), len(edges) - 2)
        line, part = sums[i, :, k], (source - low)[:, None]
        data[i, :, k] = np.diff((1 - part) * line[low] + part * line[low + 1], axis=0)
    return data.clip(0)


def found_field(folder, scan):
    return nib.load(folder / "out/displacement.nii.gz").get_fdata() @ scan.grid.rotation[:, 1]


def test_a_still_head_is_left_as_it_is(still, write):
    record, corrected = prepare(write(still.data))
    assert record["corrections"]["made"] == [] and "2 to 4 mm" in record["notes"][0]
    np.testing.assert_array_equal(corrected.data, still.data)


def test_motion_and_eddy_currents_are_recovered_and_the_gradients_turn(still, brain, write):
    rng, points, data, moves, turns = np.random.default_rng(0), brain.points(), [], [], []
    frame, currents = from_matvec(still.grid.rotation, points.mean(0)), rng.normal(0, 0.02, (3, 3))
    for volume, vector in zip(np.moveaxis(still.data, 3, 0), still.gtab.bvecs, strict=True):
        turns.append(Rotation.from_rotvec(rng.uniform(-2.8, 2.8, 3), degrees=True).as_matrix())
        shear = np.eye(4)
        shear[0, :3] += currents @ vector
        local = shear @ from_matvec(turns[-1], rng.uniform(-2.8, 2.8, 3))
        moves.append(frame @ local @ np.linalg.inv(frame))
        matrix = np.linalg.solve(moves[-1] @ still.affine, still.affine)
        data.append(ndimage.affine_transform(volume, matrix, mode="nearest").clip(0))

    record, corrected = prepare(write(np.stack(data, axis=-1)))

    made = record["corrections"]
    errors = [
        np.linalg.norm(apply_affine(found @ moves[0] - move + np.eye(4), points) - points, axis=1)
        for found, move in zip(made["whole"], moves, strict=True)
    ]
    assert np.mean(errors) < 0.6 and (made["phase_axis"], made["axis_from"]) == ("i", "images")
    met = np.einsum("ni,nij->nj", still.gtab.bvecs, np.array(turns) @ turns[0].T)
    np.testing.assert_allclose(corrected.gtab.bvecs, met, atol=0.02)


def test_lost_slices_and_a_brighter_second_run_are_repaired(still, brain, write):
    first, second = list(range(13)), [0, *range(13, 25)]
    spoilt = still.data[..., first].copy()
    spoilt[:, :, 25, 4] *= 0.1
    runs = write(spoilt, "one", first), write(1.3 * still.data[..., second], "two", second)

    record, corrected = prepare(runs[0], join=[runs[1]])

    assert "slice 25 of volume 4" in record["notes"][1] and not record["warnings"]
    errors = np.abs(corrected.data - still.data[..., first + second])
    typical = still.data[..., 4][brain.data].mean()
    assert errors[brain.data].mean() < 0.01 * typical
    assert errors[:, :, 25, 4][brain.data[:, :, 25]].mean() < 0.1 * typical
    record, _ = prepare(runs[0], join=[runs[1]], correct_gain=False, correct_dropout=False)
    assert record["corrections"]["made"] == [] and len(record["warnings"]) == 2


@pytest.mark.parametrize("whole", [False, True], ids=["b0", "series"])
def test_the_opposite_encoding_gives_the_field_with_no_sidecar(
    still, brain, write, tmp_path, whole
):
    field = true_field(still)
    other = 0.7 * distorted(still, -field)
    reverse = write(other if whole else other[..., 0], "reverse")
    record, corrected = prepare(write(distorted(still, field)), reverse=reverse)
    assert record["corrections"]["phase_axis"] == "j"
    assert np.abs(found_field(tmp_path, still) - field)[brain.data].mean() < 0.25
    assert (
        np.corrcoef(corrected.data[brain.data].ravel(), still.data[brain.data].ravel())[0, 1] > 0.98
    )


def test_a_t1_gives_most_of_the_field_and_a_lesion_on_the_scan_covers_both_places(
    head, still, brain, write, tmp_path
):
    field = true_field(still)
    peak = np.unravel_index(field.argmax(), field.shape)
    drawn = np.zeros(field.shape, bool)
    drawn[peak] = True
    lesion = f"{write(drawn, 'lesion')}@scan"
    record, _ = prepare(write(distorted(still, field)), t1=head.folder / "t1.nii", lesion=lesion)

    # A shift of the whole head, or a shear that is a turn, goes into the T1's own move.
    points = brain.points()
    shown = points + found_field(tmp_path, still)[brain.data, None] * still.grid.rotation[:, 1]
    truth = points + field[brain.data, None] * still.grid.rotation[:, 1]
    design = np.c_[points, np.ones(len(points))]
    left = [d - design @ np.linalg.lstsq(design, d)[0] for d in (shown - truth, points - truth)]
    assert np.abs(left[0]).mean() < 0.5 * np.abs(left[1]).mean()
    assert record["corrections"]["distortion_from"] == "t1" and record["t1_match"] > 0.6
    placed = io.load_volume(tmp_path / "out/lesion_aligned.nii.gz").points()
    gaps = np.linalg.norm(placed - Volume(drawn, still.affine).points(), axis=1)
    assert gaps.min() < 1e-3 and gaps.max() > 3
    assert (tmp_path / "out/alignment.png").stat().st_size > 10_000


def test_a_reverse_image_that_is_not_reversed_is_refused_or_not_used(still, write):
    dwi = write(still.data, PhaseEncodingDirection="j-")
    with pytest.raises(ValueError, match="not the opposite"):
        prepare(dwi, reverse=write(still.data[..., 0], "same", PhaseEncodingDirection="j-"))
    noisy = still.data[..., 0] + np.random.default_rng(0).normal(0, 30, still.grid.shape)
    for same in (noisy, still.data[..., 0]):
        record, _ = prepare(dwi, reverse=write(same, "same"))
        assert not record["corrections"]["distortion_from"] and "not used" in record["warnings"][0]


@pytest.mark.parametrize("fault", ["slid", "turned", "weighted"])
def test_a_false_reverse_image_leaves_the_distortion_to_the_t1(head, still, write, fault):
    field = true_field(still)
    data = distorted(still, field)
    other = {
        "slid": ndimage.shift(data[..., 0], (0, 1.4, 0), order=1),
        # Encoded a few degrees to the side, it is bent across the axis too.
        "turned": ndimage.map_coordinates(
            data[..., 0], np.indices(field.shape) - np.multiply.outer([0.12, 0, 0], field), order=1
        ),
        "weighted": distorted(still, -field)[..., 1:].mean(axis=3),
    }[fault]
    dwi, reverse = write(data, PhaseEncodingDirection="j"), write(other, "reverse")
    record, _ = prepare(dwi, reverse=reverse, t1=head.folder / "t1.nii")
    (warning,) = record["warnings"]
    assert ("like a b0" if fault == "weighted" else "opposite phase encoding would") in warning
    assert record["corrections"]["distortion_from"] == "t1"


def test_a_t2_is_not_taken_for_a_reverse_image(still, write, tmp_path):
    finer = from_matvec(np.eye(3) / 2, [-0.25] * 3)
    t2 = ndimage.zoom(still.data[..., 0], 2, order=1, grid_mode=True, mode="nearest")
    io.save_volume(tmp_path / "t2.nii", t2, still.affine @ finer)
    record, _ = prepare(write(distorted(still, true_field(still))), reverse=tmp_path / "t2.nii")
    assert not record["corrections"]["distortion_from"] and "like a b0" in record["warnings"][0]


def test_a_correction_that_fits_the_t1_worse_is_undone(head, still, write):
    """The same polarity with a longer readout differs from the scan just as the opposite would."""
    field, t1 = true_field(still), head.folder / "t1.nii"
    dwi = write(distorted(still, 0.3 * field))
    for factor, source in ((2.0, "t1"), (-0.3, "reverse")):
        reverse = write(distorted(still, factor * field)[..., 0], "reverse")
        record, _ = prepare(dwi, reverse=reverse, t1=t1)
        assert record["corrections"]["distortion_from"] == source
        assert any("fit the T1 worse" in text for text in record["warnings"]) == (source == "t1")


def test_a_sidecar_that_cannot_be_read_is_a_warning(still, write):
    (dwi := write(still.data)).with_suffix(".json").write_text('{"PhaseEncodingDirection": "j",}')
    (warning,) = prepare(dwi)[0]["warnings"]
    assert "dwi.json: the sidecar cannot be read" in warning


def test_its_own_output_is_left_alone_and_read_by_dipy(still, write, tmp_path, capsys):
    data = still.data.copy()
    data[..., 3] = np.roll(data[..., 3], 1, axis=0)
    assert PrepareFlow.main([str(write(data)), "--out_dir", str(tmp_path / "out")]) == 0
    output = tmp_path / "out/corrected.nii.gz"
    bvals, _ = read_bvals_bvecs(*(str(output).replace("nii.gz", e) for e in ("bval", "bvec")))
    np.testing.assert_allclose(bvals, still.gtab.bvals)
    record, again = prepare(output)
    assert record["corrections"]["preprocessed"] and not record["corrections"]["made"]
    np.testing.assert_array_equal(again.data, io.load_scan(output).data)
    assert PrepareFlow.main([str(output), "--out_dir", str(output.parent), "--force"]) == 1
    assert "is an input" in capsys.readouterr().err


def test_what_is_asked_for_overrides_what_a_name_says():
    plain = BundleOptions()
    assert len(plain.corrections(preprocessed=False)) == 5 and not plain.corrections(
        preprocessed=True
    )
    assert replace(plain, correct_motion=True).corrections(preprocessed=True) == {"motion", "eddy"}
    assert replace(plain, reverse="pa.nii").corrections(preprocessed=True) == {"distortion"}
    assert "eddy" not in replace(plain, correct_motion=False).corrections(preprocessed=False)


def test_runs_on_other_grids_are_not_joined(still, write):
    with pytest.raises(ValueError, match="cannot be joined"):
        prepare(write(still.data), join=[write(still.data[2:], "smaller")])
