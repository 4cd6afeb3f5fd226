"""SEG and RTSTRUCT files that dcmqi, plastimatch and highdicom wrote, read as regions."""

import logging
import shutil

import highdicom as hd
import nibabel as nib
import numpy as np
import pydicom
import pytest
from dicom_writers import LPS, roles, write_rtstruct, write_seg
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from dipy_xst import io
from dipy_xst.core import Grid
from dipy_xst.io.dicom import terms
from dipy_xst.io.regions import read_labelled
from dipy_xst.workflows.check import CheckFlow

SHAPE = (40, 44, 24)
AXES = {
    "axial": np.eye(3),
    "sagittal": np.array([[0, 0, -1], [1, 0, 0], [0, -1, 0]]),
    "oblique": Rotation.from_euler("xyz", [25, -15, 10], degrees=True).as_matrix(),
}
FLAIR = {"SeriesDescription": "FLAIR", "EchoTime": 120, "InversionTime": 2500}


def geometry(name="axial"):
    return from_matvec(AXES[name] * [1.5, 2.0, 4.0], [-20, -50, -30])


def labels():
    """A hollow tumour that no mirror leaves the same, and two pieces of oedema far apart."""
    values = np.zeros(SHAPE, np.uint8)
    values[5:20, 8:18, 4:9] = 1
    values[5:9, 18:25, 4:6] = 1
    values[10:14, 11:15, 5:8] = 0
    values[25:30, 30:36, 3:5] = values[28:33, 30:34, 17:20] = 2
    return values


@pytest.fixture
def drawn(dicom, tmp_path):
    """Gives a study with a FLAIR, and a function that outlines the `labels` on that."""

    def draw(write, name="axial", **tags):
        flair = dicom.t1(tmp_path / "study/flair", 3, geometry(name), SHAPE, **FLAIR | tags)
        image = nib.Nifti1Image(labels(), LPS @ geometry(name))
        return write(image, ["Tumour", "Oedema"], flair, tmp_path / "study/outline.dcm")

    return draw


def assert_holds(region, wanted, name, share=0.0):
    """That it holds the centres of exactly the `wanted` voxels, and has about their volume."""
    grid = Grid(SHAPE, LPS @ geometry(name))
    assert np.array_equal(region.centres_on(grid), wanted)
    volume = sum(mask.volume_mm3 for mask in region.masks)
    assert volume == pytest.approx(wanted.sum() * 12, rel=share + 1e-4)


@pytest.mark.parametrize("name", AXES)
def test_a_seg_gives_exactly_its_voxels(drawn, name):
    file = drawn(write_seg, name)
    assert_holds(io.read_region(f"{file}:segment=tumour"), labels() == 1, name)
    assert_holds(io.read_region(f"{file.parent}:segment=Oedema"), labels() == 2, name)
    whole, (own,) = read_labelled(file)
    assert_holds(whole, labels() > 0, name)
    assert list(own) == ["Tumour", "Oedema"] and not whole.warnings


def test_an_rtstruct_gives_its_voxels_with_their_hole(drawn):
    file = drawn(write_rtstruct)
    assert_holds(io.read_region(f"{file}:segment=Tumour"), labels() == 1, "axial", 0.05)
    assert_holds(io.read_region(f"{file.parent}:segment=Oedema"), labels() == 2, "axial", 0.05)


@pytest.mark.parametrize("name", ["sagittal", "oblique"])
def test_contours_may_lie_in_any_plane(drawn, name):
    dataset = pydicom.dcmread(file := drawn(write_rtstruct))
    move = geometry(name) @ np.linalg.inv(geometry())
    for contour in (each for own in dataset.ROIContourSequence for each in own.ContourSequence):
        points = apply_affine(move, np.reshape(contour.ContourData, (-1, 3)))
        contour.ContourData = [f"{value:.2f}" for value in points.ravel()]
    dataset.preamble, dataset.file_meta = None, pydicom.dataset.FileMetaDataset()
    dataset.save_as(file, implicit_vr=True, force_encoding=True, little_endian=True)
    assert_holds(io.read_region(f"{file}:segment=Tumour"), labels() == 1, name, 0.06)


def test_contours_that_overlap_add_up_and_points_become_balls(drawn):
    dataset = pydicom.dcmread(file := drawn(write_rtstruct))
    first, second = (own.ContourSequence for own in dataset.ROIContourSequence)
    square = np.array([[0, 0, 0], [10, 0, 0], [10, 10, 0], [0, 10, 0]])
    del first[4:], second[1:]
    for contour, shift in zip(first, [(0, 0, 0), (5, 0, 0), (0, 0, 0), (0, 0, 2)], strict=True):
        contour.ContourData = (square + shift).ravel().tolist()
    second[0].ContourGeometricType, second[0].ContourData = "POINT", [1, 2, 3]
    dataset.save_as(file)
    (mask,) = io.read_region(f"{file}:segment=Tumour").masks
    assert mask.volume_mm3 == pytest.approx(2 * (150 + 100), rel=0.02)
    (ball,) = io.read_region(f"{file}:segment=Oedema").pieces
    assert ball.centre.tolist() == [-1, -2, 3]


@pytest.mark.parametrize("kind", ["FRACTIONAL", "LABELMAP"])
def test_the_other_kinds_of_seg(dicom, tmp_path, kind):
    needed = dict.fromkeys(["PatientSex", "StudyID", "AccessionNumber"], "")
    flair = dicom.t1(tmp_path / "flair", 3, geometry(), SHAPE, **FLAIR | needed)
    sources = sorted(map(pydicom.dcmread, flair.iterdir()), key=lambda each: each.InstanceNumber)
    code = terms.codes.SCT.Lesion
    named = [hd.seg.SegmentDescription(n, f"GTV+{n}mm", code, code, "MANUAL") for n in (1, 2)]
    hd.seg.Segmentation(
        sources, labels().T, kind, named, hd.UID(), 9, hd.UID(), 1, "a", "b", "c", "d"
    ).save_as(file := tmp_path / "seg.dcm")
    region = io.read_region(f"{file}:segment=GTV+2mm+sphere:500,0,0,1")
    assert len(region.pieces) == 2 and not region.warnings
    assert_holds(io.read_region(f"{file}:segment=GTV+2mm"), labels() == 2, "axial")


@pytest.mark.parametrize("write", [write_seg, write_rtstruct])
def test_a_study_lists_its_outline_and_says_how_to_use_it(dicom, drawn, capsys, caplog, write):
    study = dicom.dwi(drawn(write).parent)
    CheckFlow.main([str(study), "--out_dir", f"{study}-out"])
    said = capsys.readouterr().out
    assert "on series 3: Tumour, Oedema" in said and '--lesion "STUDY:segment=NAME"' in said
    caplog.set_level(logging.INFO, "dipy_xst")
    for lesion, is_told in ((None, True), (f"{study}:segment=Tumour", False)):
        caplog.clear()
        assert roles(study, lesion=lesion)["image flair"] == "3"
        assert ("which were not used" in caplog.text) == is_told


def test_the_series_under_an_outline_is_taken_whatever_it_is(dicom, drawn):
    study = dicom.dwi(drawn(write_seg, ImageType=["DERIVED", "SECONDARY", "MIP"]).parent)
    assert list(roles(study)) == ["diffusion scan"]
    assert roles(study, lesion=study / "outline.dcm", t1="none")["image series_3"] == "3"


def test_each_wrong_request_is_told_its_cause(dicom, drawn, tmp_path):
    file = drawn(write_seg)
    for spec, cause in {
        f"{file}:segment=Core": "no segment named 'Core'; its segments are 'Tumour', 'Oedema'",
        f"{file}:labels=1": "chosen by :segment=NAME",
        f"{file.parent}/flair": "holds no SEG or RTSTRUCT",
        f"{file.parent}:series=3:segment=Tumour": "no SEG or RTSTRUCT as series 3",
    }.items():
        with pytest.raises(ValueError, match=cause):
            io.read_region(spec)
    other = pydicom.dcmread(file)
    other.SOPInstanceUID, other.SeriesNumber = "1.2.3.11", 400
    other.save_as(file.with_name("again.dcm"))
    with pytest.raises(ValueError, match="choose an outline with :series=N"):
        io.read_region(f"{file.parent}:segment=Tumour")
    assert io.read_region(f"{file.parent}:series=400:segment=Tumour").pieces
    stranger = dicom.dwi(tmp_path / "stranger", PatientID="other")
    with pytest.raises(ValueError, match="the outline is of another patient"):
        roles(stranger, lesion=file)
    shutil.copy(file, cut := tmp_path / "Quillfeather.dcm")
    cut.write_bytes(cut.read_bytes()[:-99])
    with pytest.raises(ValueError, match="is cut short") as caught:
        io.read_region(cut)
    assert dicom.is_anonymous(str(caught.value))
