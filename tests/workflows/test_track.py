"""``dipy_track_xst``, from files to files."""

import json
import subprocess
import sys
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from dipy.tracking.local_tracking import LocalTracking
from dipy.tracking.stopping_criterion import BinaryStoppingCriterion
from dipy.tracking.streamline import length
from dipy.tracking.utils import target
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

import dipy_xst as xst
from dipy_xst import sims
from dipy_xst.workflows.track import TrackFlow


@pytest.fixture(scope="module")
def phantom():
    return sims.crossing(90, length=54, radius=4, gtab=sims.gradient_scheme(20), snr=25)


@pytest.fixture(scope="module")
def files(phantom, phantom_files):
    return phantom_files(phantom)


@pytest.fixture
def track(files, tmp_path):
    """Run the command, and read its tractogram with nibabel."""

    def run(*options, seeds=files.seeds, scan=files):
        line = [scan.dwi, seeds, "--mask", scan.mask, "--min_length", 10, "--force", *options]
        line += ["--out_dir", tmp_path, "--out_tractogram", "t.trk"]
        assert TrackFlow.main(list(map(str, line))) == 0
        return nib.streamlines.load(tmp_path / "t.trk").tractogram

    return run


def unequal_voxels(phantom):
    """The phantom with slices twice as thick, lying obliquely in the scanner."""
    turn = from_matvec(Rotation.from_rotvec([0.3, -0.2, 0.4]).as_matrix(), [10, -20, 30])
    volumes = {
        name: getattr(phantom, name)[:, :, ::2] for name in ("data", "mask", "seeds", "ends")
    }
    return replace(phantom, affine=turn @ phantom.affine @ np.diag([1, 1, 2, 1]), **volumes)


@pytest.mark.parametrize("preset", ["paper", "default"])
@pytest.mark.parametrize("regrid", [replace, unequal_voxels], ids=["cubes", "unequal voxels"])
def test_the_command_and_both_trackers_agree(track, phantom_files, preset, regrid):
    scan = regrid(sims.crossing(60, tilt=10))
    written = phantom_files(scan)
    options = ["--preset", preset, "--seeds_per_voxel", 2]
    command = track(*options, seeds=written.seeds, scan=written).streamlines

    model, affine = xst.TwoTensorModel(scan.gtab), scan.affine
    seeds = xst.RegionSeeds(scan.seeds, affine, per_voxel=2)
    criterion = xst.CombinedStoppingCriterion(
        xst.LinearityStoppingCriterion(0.2),
        xst.CurvatureStoppingCriterion(2.3),
        xst.FractionStoppingCriterion(0.1),
        BinaryStoppingCriterion(scan.mask),
    )
    getter = xst.XSTDirectionGetter(model, scan.data, mask=scan.mask, preset=preset)
    batch = xst.xst_tracking(seeds, criterion, affine, getter=getter, min_len=10)
    local = [s for s in LocalTracking(getter, criterion, seeds, affine, 0.5) if length(s) > 9.99]
    for lines in (command, batch, local):
        assert scan.score(lines, len(seeds))["valid"] >= 90
        pairs = zip(lines, batch, strict=True)
        same = [a.shape == b.shape and np.abs(a - b).max() < 0.02 for a, b in pairs]
        assert np.mean(same) > 0.97


def test_the_console_script_writes_a_tract_its_record_and_a_summary(phantom, files, tmp_path):
    code = "import sys; from dipy_xst.workflows.cli import track; sys.exit(track())"
    line = [sys.executable, "-c", code, files.dwi, files.seeds, "--out_dir", tmp_path]
    run = subprocess.run(line, capture_output=True, text=True, check=True)
    lines = load_tractogram(str(tmp_path / "tracks.trx"), "same").streamlines
    assert phantom.score(lines, 9 * phantom.seeds.sum())["valid"] > 90
    record = json.loads((tmp_path / "tracks.trx.json").read_text())
    assert record["settings"]["step_size"] == 0.5
    assert (record["counts"]["seeds"], record["counts"]["kept"]) == (
        9 * phantom.seeds.sum(),
        len(lines),
    )
    summary = " ".join(run.stdout.split())
    assert (
        f"Seeds {9 * phantom.seeds.sum()} Streamlines kept {len(lines)} Ends stopped by" in summary
    )
    assert "100%" in run.stderr


@pytest.mark.parametrize(
    ("option", "reason"),
    [
        (["--cl_threshold", 0.95], "low_cl"),
        (["--min_radius", 500], "curvature"),
        (["--min_fraction", 0.8], "low_fraction"),
        (["--max_length", 15], "max_length"),
    ],
)
def test_each_limit_reaches_the_tracker(phantom, track, tmp_path, option, reason):
    assert phantom.score(track(*option).streamlines)["valid"] == 0
    stopped = json.loads((tmp_path / "t.trk.json").read_text())["counts"]["stopped"]
    assert stopped[reason] >= 9 * phantom.seeds.sum()


def test_the_model_and_the_step_reach_the_tracker(track):
    for options in (["--method", "dti"], ["--cp_threshold", 1]):
        assert track(*options, "--point_values").data_per_point["fraction"].get_data().min() == 1
    tractogram = track("--step_size", 1, "--point_values")
    assert np.linalg.norm(np.diff(tractogram.streamlines[0], axis=0), axis=1) == pytest.approx(
        1, 1e-3
    )
    assert tractogram.data_per_point["fraction"].get_data().min() < 0.6
    assert set(tractogram.data_per_point) == {"cl", "fa", "fraction"}
    assert set(tractogram.data_per_streamline["stop_reasons"].ravel()) <= set(xst.StopReason)


def test_whole_brain_seeding_with_regions(phantom, files, track):
    ends, sparse = [f"{files.ends}:labels={n}" for n in (1, 2, 3, 4)], ["--seeds_per_voxel", 1]
    everything = track(*sparse, seeds="brain").streamlines
    second = track(*sparse, "--include", ends[2], ends[3], seeds="brain").streamlines
    first = track(*sparse, "--exclude", ends[2], ends[3], seeds="brain").streamlines
    assert min(len(first), len(second)) > 0.4 * len(everything)
    assert len(list(target(second, phantom.affine, phantom.ends == 3))) == len(second)
    assert not list(target(first, phantom.affine, phantom.ends > 2))


def test_both_ways_is_the_sum_of_the_two_ways(files, track):
    near, far = files.seeds, "sphere:18,0,0,3"
    there, back = track("--include", far), track("--include", near, seeds=far)
    assert min(len(there), len(back)) > 0
    both = track("--include", far, "--both_ways")
    assert sorted(map(len, both.streamlines)) == sorted(
        map(len, [*there.streamlines, *back.streamlines])
    )


def test_branching_joins_a_region_that_the_main_paths_miss(files, track):
    options = ["--include", f"{files.ends}:labels=3,4", "--seeds_per_voxel", 1]
    assert len(track(*options)) == 0 < len(track(*options, "--branch"))


def test_bootstrap_adds_a_confidence_and_a_map_to_the_same_streamlines(phantom, track, tmp_path):
    plain, first, again = track(), track("--bootstrap", 2), track("--bootstrap", 2)
    np.testing.assert_array_equal(first.streamlines.get_data(), plain.streamlines.get_data())
    confidence = first.data_per_streamline["confidence"]
    assert confidence.min() >= 0 and confidence.mean() > 0.7 and confidence.max() <= 1
    np.testing.assert_array_equal(again.data_per_streamline["confidence"], confidence)
    image = nib.load(tmp_path / "probability.nii.gz")
    np.testing.assert_allclose(image.affine, phantom.affine)
    assert (
        image.get_fdata()[phantom.ends == 2].max() > 5 * image.get_fdata()[phantom.ends == 3].max()
    )


def test_denoising_straightens_the_streamlines(track):
    def wobble(*options):
        lines = track("--preset", "paper", *options).streamlines
        return np.median([np.abs(np.diff(line, 2, axis=0)).mean() for line in lines])

    assert wobble("--denoise") < 0.8 * wobble()


@pytest.mark.parametrize("more", [[], ["--bootstrap", 1], ["--point_values"]])
def test_an_empty_result_is_saved_with_its_cause_and_a_remedy(track, capsys, more):
    assert len(track("--min_length", 200, *more)) == 0
    message = capsys.readouterr().err
    assert "No streamline was kept (too short" in message and "--min_length" in message


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("absent.nii {seeds}", "absent.nii"),
        ("{seeds} {dwi}", "seeds.nii"),
        ("{dwi} absent.nii", "absent.nii"),
        ("{dwi} {ends}:labels=9", "ends.nii"),
        ("{dwi} sphere:24,24,0,3 --mask {mask}", "outside the brain mask"),
        ("{dwi} {seeds} --include absent.nii", "absent.nii"),
        ("{dwi} {seeds} --bvals {bvecs}", "dwi.bvec"),
        ("{dwi} {seeds} --method csd", "unknown method"),
        ("{dwi} {seeds} --step_size 0", "step_size"),
        ("{dwi} {seeds} --cl_threshold 2", "cl_threshold"),
        ("{dwi} {seeds} --max_angle 30", "does not apply"),
        ("{dwi} {seeds} --seeds_per_voxel 0", "seeds_per_voxel"),
        ("{dwi} {seeds} --seeds_per_voxel 1000000000", "too many seeds"),
        ("{dwi} {seeds} --both_ways", "--include"),
        ("{dwi} {seeds} --bootstrap -1", "bootstrap"),
        ("{dwi} {seeds} --nbr_threads -1", "nbr_threads"),
        ("{dwi} {seeds} --out_tractogram t.xyz", "xyz"),
    ],
)
def test_bad_input_is_one_line_and_leaves_earlier_output_whole(
    files, tmp_path, capsys, line, cause
):
    earlier = {tmp_path / name: name for name in ("tracks.trx", "tracks.trx.json")}
    for path, text in earlier.items():
        path.write_text(text)
    words = [word.format(**vars(files)) for word in line.split()]
    options = ["--out_dir", str(tmp_path), "--force", "--log_level", "ERROR"]
    assert TrackFlow.main([*words, *options]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert {path: path.read_text() for path in tmp_path.iterdir()} == earlier


def test_existing_output_needs_force(files, tmp_path):
    (tmp_path / "tracks.trx").write_text("earlier")
    with pytest.raises(ValueError, match="--force"):
        TrackFlow().run(files.dwi, files.seeds, out_dir=tmp_path)
    assert (tmp_path / "tracks.trx").read_text() == "earlier"


def test_an_interrupted_run_leaves_the_earlier_result(track, tmp_path, monkeypatch):
    track()
    earlier, batches = {path: path.read_bytes() for path in tmp_path.iterdir()}, xst.Tracker.batches

    def interrupted(*arguments, **options):
        yield next(batches(*arguments, **options))
        raise KeyboardInterrupt

    monkeypatch.setattr(xst.Tracker, "batches", interrupted)
    with pytest.raises(KeyboardInterrupt):
        track("--step_size", 1)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == earlier


def test_a_region_thinner_than_a_voxel_seeds_includes_and_excludes(track, tmp_path):
    sheet = tmp_path / "sheet.nii"
    affine = from_matvec(np.diag([0.1, 1, 1]), [14.3, -6, -6])
    nib.save(nib.Nifti1Image(np.ones((1, 13, 13), "u1"), affine), sheet)
    everything = track().streamlines
    crossing = sum(line[:, 0].max() > 14.3 for line in everything)
    assert len(track("--include", sheet).streamlines) == crossing > 0
    assert len(track("--exclude", sheet).streamlines) == len(everything) - crossing
    seeded = track(seeds=sheet).streamlines
    assert len(seeded) >= 3
    assert all(np.abs(line[:, 0] - 14.3).min() <= 0.05 for line in seeded)


def test_a_warning_about_the_step_is_shown_once_and_recorded(track, tmp_path, caplog):
    track("--step_size", 3, "--bootstrap", 2)
    (text,) = (text for text in caplog.messages if "too long" in text)
    assert text in json.loads((tmp_path / "t.trk.json").read_text())["conversions"]
