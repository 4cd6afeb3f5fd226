"""Which separate lesions and labels are made of what the user gives."""

import nibabel as nib
import nrrd
import numpy as np
import pytest

from dipy_xst.bundles import BundleOptions
from dipy_xst.core import Grid
from dipy_xst.io import read_region
from dipy_xst.io.regions import read_labelled
from dipy_xst.prepare.lesions import name_lesions
from dipy_xst.workflows.cst import CstFlow
from dipy_xst.workflows.parser import CommandParser

GRID = Grid((60, 30, 30), np.eye(4))
NEAR, FAR = (np.linalg.norm(GRID.centres() - [x, 15, 15], axis=-1) for x in (15, 45))
LAYERS = np.select([NEAR < 4, NEAR < 7, NEAR < 12], [1, 4, 2])


@pytest.fixture
def named(tmp_path):
    def name(values, rule="", oedema=""):
        path = tmp_path / "lesion.nii"
        nib.save(nib.Nifti1Image(values.astype("u1"), GRID.affine), path)
        region, labels = read_labelled(f"{path}{rule}")
        assert not region.warnings
        wet = read_region(oedema.format(path)) if oedema else None
        lesions = name_lesions(list(zip(region.pieces, labels, strict=True)), wet, GRID)
        return {each.name: (each.mask.volume_mm3, each.is_oedema) for each in lesions}

    return name


def test_separate_masses_are_numbered_by_size_and_specks_are_not(named):
    speck = np.all(GRID.centres() == 0, axis=-1)
    assert list(named((NEAR < 5) | speck)) == ["lesion"]
    assert named((NEAR < 5) | (FAR < 8) | speck) == {
        "lesion 1": (np.sum(FAR < 8), False),
        "lesion 2": (np.sum(NEAR < 5), False),
    }


def test_the_label_that_wraps_the_others_is_oedema(named):
    assert named(LAYERS) == {f"label {n}": (np.sum(n == LAYERS), n == 2) for n in (1, 2, 4)}
    apart = named((NEAR < 12) + 2 * (FAR < 4))
    assert list(apart) == ["label 1", "label 2"] and not any(wet for _, wet in apart.values())


def test_what_the_user_calls_oedema_overrides_the_guess(named):
    found = named(LAYERS, ":labels=1,4", "{}:labels=2")
    assert [(name, wet) for name, (_, wet) in found.items()] == [
        ("label 1", False), ("label 4", False), ("oedema", True)
    ]  # fmt: skip


def test_a_segment_is_oedema_by_its_name(tmp_path):
    header = {"space": "right-anterior-superior", "space directions": np.eye(3)}
    header["space origin"] = np.zeros(3)
    for index, name in enumerate(["Edema", "=tumour"]):
        own = {"Name": name, "Layer": "0", "LabelValue": str(index + 1), "ID": f"s{index}"}
        header |= {f"Segment{index}_{key}": value for key, value in own.items()}
    nrrd.write(str(tmp_path / "a.seg.nrrd"), ((NEAR < 5) + 2 * (FAR < 5)).astype("u1"), header)
    region, labels = read_labelled(tmp_path / "a.seg.nrrd")
    lesions = name_lesions([(region.pieces[0], labels[0])], None, GRID)
    assert [(each.name, each.is_oedema) for each in lesions] == [
        ("Edema", True),
        ("=tumour", False),
    ]


def test_the_option_repeats_without_swallowing_the_scan():
    given = CommandParser(CstFlow().run).parse_args(["--lesion", "a", "--lesion", "b", "dwi.nii"])
    assert (given.dwi, BundleOptions(lesion=given.lesion).lesions) == ("dwi.nii", ("a", "b"))
    assert BundleOptions(lesion=["a"]).lesion == "a"
    with pytest.raises(ValueError, match="oedema belongs to a lesion"):
        BundleOptions(oedema="a")
