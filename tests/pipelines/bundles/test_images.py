"""Other images than the T1, and what a region's file and the brain say against its user."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from dipy_xst import io
from dipy_xst.bundles import BundleOptions
from dipy_xst.bundles.lesions.margins import allowances
from dipy_xst.core import Grid, Volume
from dipy_xst.pipelines.prepare import run_prepare
from dipy_xst.prepare import Drawings, ImagePlace, Spaces
from dipy_xst.prepare.checks import like_t1
from dipy_xst.prepare.images import lay_image
from dipy_xst.prepare.inputs import GivenLesion

SCAN = Grid((40, 40, 40), from_matvec(2.3 * np.eye(3), [-45.1, -45.2, -45.3]))
T1 = Grid((90, 90, 90), from_matvec(np.eye(3), [-45, -45, -45]))
FLAIR = Grid((70, 70, 20), from_matvec(np.diag([1.3, 1.3, 5]), [-45, -45, -45]))


def shifted(x):
    return from_matvec(np.eye(3), [x, 0, 0])


@pytest.fixture
def spaces():
    """The T1 lies 4 mm from the scan, the FLAIR 10, and a T1 with contrast on the T1's grid 7."""
    images = {
        "flair": ImagePlace(FLAIR, shifted(10.1)),
        "t1_contrast": ImagePlace(T1, shifted(7.2)),
    }
    brain = Volume(np.linalg.norm(SCAN.centres(), axis=-1) < 30, SCAN.affine)
    return Spaces(SCAN, T1, shifted(4.3), images=images, brain=brain)


@pytest.fixture
def ball(tmp_path):
    def save(grid, centre=(0, 0, 0)):
        mask = Volume(np.linalg.norm(grid.centres() - centre, axis=-1) < 6, grid.affine).cropped()
        io.save_volume(tmp_path / "ball.nii", *mask)
        return f"{tmp_path}/ball.nii"

    return save


def placed(spaces, spec):
    return GivenLesion.read(BundleOptions(lesion=spec), spaces).placed(spaces, Drawings())


def x_of(drawings):
    return drawings.lesion.points()[:, 0].mean()


def test_a_mask_follows_the_only_image_whose_voxels_it_has(spaces, ball):
    for ending in ("", "@flair", "@FLAIR"):
        drawings = placed(spaces, ball(FLAIR) + ending)
        assert x_of(drawings) == pytest.approx(10.1, abs=0.3) and not drawings.findings
    aligned = placed(spaces, ball(spaces.images["flair"].aligned))
    assert x_of(aligned) == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize(
    ("drawn", "said", "right", "gap"),
    [
        (FLAIR, "t1", "flair", 5.8),
        (FLAIR, "scan", "flair", 10.1),
        (SCAN, "t1", "scan", 4.3),
        (T1, "flair", "t1_contrast", 2.9),
        (Grid(FLAIR.shape, shifted(10.1) @ FLAIR.affine), "flair", "scan", 10.1),
    ],
)
def test_what_is_stated_against_the_file_is_refused(spaces, ball, drawn, said, right, gap):
    with pytest.raises(ValueError, match=f"lies {gap} mm from there. End it in @{right};"):
        placed(spaces, f"{ball(drawn)}@{said}")
    with pytest.raises(ValueError, match="said to be drawn"):
        placed(replace(spaces, drawn_on=said), ball(drawn))
    with pytest.raises(ValueError, match="said to be drawn"):
        spaces.image(f"{ball(drawn)}@{said}")
    trusted = placed(spaces, f"{ball(drawn)}@{said}:trusted")
    assert x_of(trusted) == pytest.approx(spaces.to_scan(said)[0, 3], abs=0.4)


def test_two_images_on_one_grid_must_be_told_apart(spaces, ball):
    with pytest.raises(ValueError, match=r"2.9 mm apart.*ball.nii@t1 or .*ball.nii@t1_contrast"):
        placed(spaces, ball(T1))
    assert x_of(placed(spaces, f"{ball(T1)}@t1_contrast")) == pytest.approx(7.2, abs=0.1)
    assert not placed(spaces, f"{ball(T1)}@t1").findings
    (finding,) = placed(replace(spaces, t1_found="DICOM series 2"), f"{ball(T1)}@t1").findings
    assert "t1_contrast has the same voxels, and lies 2.9 mm" in finding.text
    near = replace(spaces, images={"t1_contrast": ImagePlace(T1, shifted(4.9))})
    assert placed(near, ball(T1)).moves[0].doubt_mm == pytest.approx(0.6)


def test_voxels_of_an_image_that_was_not_given_are_a_warning(spaces, ball):
    alone = replace(spaces, images={})
    assert "none of the images" in placed(alone, f"{ball(FLAIR)}@t1").findings[0].text
    assert "--t1" in placed(Spaces(SCAN), ball(FLAIR)).findings[0].text
    assert not placed(Spaces(SCAN), f"{ball(FLAIR)}@scan").findings
    assert not placed(Spaces(SCAN), ball(SCAN)).findings
    near = replace(alone, t1_to_scan=shifted(0.3))
    assert "none of the images" in placed(near, ball(FLAIR)).findings[0].text
    # A box of cubes is what a program makes of any image's mask, unless its axes are its own.
    cubes = Grid.around(np.zeros((1, 3)), 0.7, 9)
    turned = from_matvec(Rotation.from_euler("x", 4, degrees=True).as_matrix()) @ cubes.affine
    assert not placed(alone, f"{ball(cubes)}@t1").findings
    assert placed(alone, f"{ball(Grid(cubes.shape, turned))}@t1").findings
    with pytest.raises(ValueError, match="--image t2=IMAGE; there are flair, t1_contrast"):
        placed(spaces, f"{ball(FLAIR)}@t2")


def test_a_lesion_is_held_against_the_brain(spaces, ball):
    assert not placed(spaces, ball(SCAN, (0, 32, 0))).findings  # as a meningioma lies
    assert "outside the brain" in placed(spaces, ball(SCAN, (0, 38, 0))).findings[0].text
    with pytest.raises(ValueError, match=r"a part of it lies 1\d mm outside the brain"):
        placed(spaces, f"{ball(SCAN, (34, 34, 0))}+sphere:0,0,0,5@scan")
    zone = spaces.place(spaces.read(ball(SCAN, (34, 34, 0)), "zone"))
    assert "outside the brain" in zone.findings[0].text


def test_a_doubtful_registration_widens_the_range_or_marks_the_result(finished, spaces, ball):
    def with_flair(**own):
        images = {"flair": ImagePlace(FLAIR, shifted(10), **own)}
        return placed(replace(spaces, images=images), ball(FLAIR))

    doubted = with_flair(by_scan=shifted(12.5), match=0.7)
    assert allowances(finished.search.prepared, doubted)["registration"] == 2.5
    assert not doubted.findings
    assert "disagree by 4.0 mm" in with_flair(by_scan=shifted(14)).findings[0].text
    assert with_flair(match=0.2).findings[0].serious


CONTRASTS = {"flair": (0, 90, 60), "t2": (200, 110, 70), "fmri": (130, 100, 75)}


@pytest.mark.parametrize(("kind", "with_t1"), [("flair", False), ("t2", True), ("fmri", True)])
def test_an_image_of_any_contrast_is_brought_back(head, finished, tissues, kind, with_t1):
    sizes, slices = ([3, 3, 3], 25) if kind == "fmri" else ([1.5, 1.5, 5], 32)
    start = [-84, -118, 0 if kind == "fmri" else -70]  # the fMRI is a slab
    grid = Grid((168 // sizes[0], 204 // sizes[0], slices), from_matvec(np.diag(sizes), start))
    grey, white = tissues(grid.centres())
    inside = finished.search.prepared.volume(finished.search.prepared.mask)
    fluid = inside.nearest(head.to_scan(grid.centres())) * (1 - grey - white).clip(0)
    values = np.dot(np.stack([fluid, grey, white], -1), CONTRASTS[kind]).astype("f4")
    truth = from_matvec(
        (head.to_scan(np.eye(3)) - head.to_scan([0, 0, 0])).T, head.to_scan([0] * 3)
    )
    turn = from_matvec(Rotation.from_rotvec([0, 3, 4], degrees=True).as_matrix(), [-6, 8, 0])
    image, like = Volume(values, turn @ truth @ grid.affine), like_t1(finished.search.prepared)

    place = lay_image(image, like, finished.search.drawings.t1 if with_t1 else None)

    centre = head.to_scan(head.lesion_centre)
    assert np.linalg.norm(apply_affine(place.to_scan @ turn, centre) - centre) < 1 and place.fits
    assert not ImagePlace(grid, match=like.match(image.moved(shifted(8) @ place.to_scan))).fits


@pytest.mark.parametrize("below", [70, 400])
def test_an_image_that_fits_nothing_is_a_warning(head, stages, tmp_path, below):
    noise = np.random.default_rng(0).random((40, 40, 40), "f4")
    image = nib.Nifti1Image(noise, from_matvec(4 * np.eye(3), head.to_scan([-80, -100, -below])))
    options = BundleOptions(t1=head.folder / "t1.nii", images={"T2": image})
    record = run_prepare(head.dwi, tmp_path, options=options)
    assert "The image t2 does not line up" in record["warnings"][0]
    assert (tmp_path / "t2_aligned.nii.gz").exists()


@pytest.mark.parametrize("names", [["t1"], ["a b"], ["../x"], ["flair", "FLAIR"]])
def test_an_image_needs_a_name_of_its_own(names):
    with pytest.raises(ValueError, match="name|--t1"):
        BundleOptions(images=dict.fromkeys(names, "image.nii"))
