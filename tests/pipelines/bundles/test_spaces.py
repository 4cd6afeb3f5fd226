"""Which image a region belongs to. The T1 is from another session, about 25 mm away."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from nibabel.streamlines import Tractogram

from dipy_xst import analysis
from dipy_xst.bundles import BundleOptions, load_bundle
from dipy_xst.bundles.edits import read_edits
from dipy_xst.core import Grid, Volume
from dipy_xst.io.region_parts import Clues
from dipy_xst.pipelines.bundles import run_bundles
from dipy_xst.prepare import Drawings, Spaces
from dipy_xst.prepare.files import as_files
from dipy_xst.prepare.inputs import read_inputs

CST = load_bundle("cst")
CENTRE = np.array([70.0, 5, 10])


@pytest.fixture
def place(head, finished):
    """Reads regions with the shared run's T1, and gives the `Drawings`."""

    def read(t1_to_scan=finished.search.prepared.t1_to_scan, **chosen):
        options = BundleOptions(**{"t1": head.folder / "t1.nii", **chosen})
        with as_files(head.dwi, options) as files:
            inputs = read_inputs(files)
        spaces = inputs.spaces.registered(t1_to_scan)
        drawings = inputs.lesion.placed(spaces, Drawings(findings=inputs.findings))
        for edit in read_edits(options, [CST], spaces):
            drawings = edit.applied(drawings, spaces, [CST])
        return drawings

    return read


@pytest.fixture
def draw(finished, tmp_path):
    """Saves a ball about `CENTRE` on the voxels of an image, cropped as 3D Slicer does."""
    search = finished.search
    to_t1 = np.linalg.inv(search.prepared.t1_to_scan)
    scan, aligned = search.prepared.grid, search.drawings.t1.grid
    finer = from_matvec(np.eye(3) / 2, [-0.25] * 3)
    grids = {
        "scan": scan,
        "oversampled scan": Grid(np.multiply(scan.shape, 2), scan.affine @ finer),
        "aligned": aligned,
        "t1": Grid(aligned.shape, to_t1 @ aligned.affine),
        "flair": Grid.around(CENTRE[None], 1.3, 20),
    }

    def save(image, order=((0, 1), (1, 1), (2, 1))):
        grid = grids[image]
        ball = Volume(np.linalg.norm(grid.centres() - CENTRE, axis=-1) < 8, grid.affine).cropped()
        saved = nib.Nifti1Image(ball.data.astype("u1"), ball.affine).as_reoriented(order)
        nib.save(saved, tmp_path / "ball.nii")
        return f"{tmp_path}/ball.nii"

    return save


def shift_of(volume):
    return np.linalg.norm(volume.points().mean(axis=0) - CENTRE)


@pytest.mark.parametrize("order", [[[0, 1], [1, 1], [2, 1]], [[2, -1], [0, 1], [1, -1]]])
@pytest.mark.parametrize("image", ["scan", "oversampled scan", "aligned", "t1"])
def test_a_cropped_lesion_follows_the_image_whose_voxels_it_has(
    finished, place, draw, image, order
):
    drawings = place(lesion=draw(image, order))
    moved = apply_affine(finished.search.prepared.t1_to_scan, CENTRE)
    expected = moved if image == "t1" else CENTRE
    assert np.linalg.norm(moved - CENTRE) > 15
    assert np.linalg.norm(drawings.lesion.points().mean(axis=0) - expected) < 1
    assert drawings.moves[0].shift_mm == pytest.approx(np.linalg.norm(expected - CENTRE), abs=1.5)
    assert not drawings.findings


def test_a_lesion_that_tells_nothing_is_refused_until_its_image_is_stated(place, draw):
    flair = draw("flair")
    with pytest.raises(ValueError, match=r"lie \d+\.\d mm apart.*ball.nii@scan or .*ball.nii@t1"):
        place(lesion=flair)
    assert shift_of(place(lesion=f"{flair}@scan").lesion) < 0.5
    assert shift_of(place(lesion=flair, drawn_on="scan").lesion) < 0.5
    assert shift_of(place(lesion=f"{flair}@T1", drawn_on="scan").lesion) > 15
    assert not place(from_matvec(np.eye(3), [0.3, 0, 0]), lesion=flair).findings


def test_what_is_stated_overrules_the_grid_only_if_it_is_trusted(place, draw):
    with pytest.raises(ValueError, match="but it has the voxels of the T1"):
        place(lesion=f"{draw('t1')}@scan")
    assert shift_of(place(lesion=f"{draw('t1')}@scan:trusted").lesion) < 1


def test_any_other_guess_is_a_warning_that_gives_the_distance(place, draw):
    shift = from_matvec(np.eye(3), [0, 14, 0])
    drawings = place(shift, lesion="sphere:70,5,10,6", regions={"hand_left": draw("flair")})
    assert shift_of(drawings.lesion) == pytest.approx(14, abs=0.1)
    assert [finding.serious for finding in drawings.findings] == [True, False]
    assert all("was moved 14.0 mm" in f.text and "@scan" in f.text for f in drawings.findings)


def test_each_piece_of_a_join_is_judged_alone(head, place, draw):
    region = place(exclude=(f"{draw('scan')}+{head.folder}/lesion.nii",)).exclude[0]
    assert region.contains(np.array([CENTRE, head.to_scan(head.lesion_centre)])).all()


def test_the_t1_cannot_be_named_without_one(place):
    with pytest.raises(ValueError, match="give that image with --t1"):
        place(t1=None, lesion="sphere:70,5,10,6@t1")


def test_voxels_that_both_images_share_tell_nothing():
    scan, t1 = Grid((9, 9, 9), np.eye(4)), Grid((20, 20, 20), np.eye(4))
    move = from_matvec(np.eye(3), [0.4, 0, 0])
    spaces, cropped = Spaces(scan, t1, move), Grid((3, 3, 3), from_matvec(np.eye(3), [2, 2, 2]))
    assert spaces.evidence(Clues(cropped)).best == ["scan", "t1"]
    assert spaces.evidence(Clues(scan)).best == ["scan"]


@pytest.mark.parametrize("lesion", ["t1", "flair", "sphere"])
def test_a_runs_own_regions_pass_back_unchanged(
    head, finished, stages, place, draw, tmp_path, monkeypatch, lesion
):
    monkeypatch.setattr(
        "dipy_xst.report.document.write_report", lambda a, _, b, **__: a.touch() or b.touch() or {}
    )
    spec = "sphere:70,5,10,6@t1" if lesion == "sphere" else f"{draw(lesion)}@t1"
    options = replace(finished.search.options, lesion=spec, bootstrap=0, seeds_per_voxel=1)
    run_bundles(head.dwi, tmp_path / "first", bundles=["cst"], options=options)
    files = {n: tmp_path / f"first/regions/{n}.nii.gz" for n in ("lesion", "hand_left", "leg_left")}

    first = place(lesion=spec)
    second = place(lesion=files.pop("lesion"), regions=files)

    assert second.lesion.grid == first.lesion.grid
    np.testing.assert_array_equal(second.lesion.data, first.lesion.data)
    assert [move.shift_mm for move in second.moves] == [0, 0, 0]
    assert not second.findings


def test_the_report_says_how_far_the_lesion_was_moved(finished):
    shift = finished.search.drawings.moves[0].shift_mm
    assert shift > 15
    assert (
        f"lesion was moved {shift:.1f} mm with the T1"
        in (finished.folder / "report.html").read_text()
    )


def test_the_margin_to_a_sphere_is_never_above_the_truth(place):
    rng = np.random.default_rng(0)
    for radius in (0.1, 0.7, 2, 3.3, 5, 9):
        centre = CENTRE + rng.uniform(-3, 3, 3)
        spec = "sphere:{},{},{},{}".format(*centre, radius)
        lesion = place(np.eye(4), t1=None, lesion=spec).lesion
        for gap in rng.uniform(0, 4, 5):
            out, along, _ = np.linalg.qr(rng.normal(size=(3, 3)))[0]
            line = centre + (radius + gap) * out + np.outer([-30, 20], along)
            lines = Tractogram([line]).streamlines
            assert 0 <= gap - analysis.lesion_distance(lines, *lesion).minimum < 0.6


def test_a_t1_whose_two_affines_disagree_is_warned_of(head, place, tmp_path):
    image = nib.load(head.folder / "t1.nii")
    image.set_qform(from_matvec(np.eye(3), [0, 9, 0]) @ image.affine, 1)
    image.set_sform(nib.load(head.folder / "t1.nii").affine, 1)
    nib.save(image, tmp_path / "t1.nii")
    assert place().findings == []
    (finding,) = place(t1=tmp_path / "t1.nii").findings
    assert "qform" in finding.text
