"""The JSON files of BIDS, and the masks that they describe."""

import json

import pytest

from dipy_xst.io.bids.anatomy import find_anatomy, image_under
from dipy_xst.io.sidecars import PhaseEncoding, phase_encoding


def write(root, name, content=""):
    (path := root / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def test_a_sidecar_inherits_from_those_above_it_that_apply(tmp_path):
    write(tmp_path, "dataset_description.json", {})
    write(tmp_path, "dwi.json", {"PhaseEncodingDirection": "i", "TotalReadoutTime": 0.05})
    write(tmp_path, "dir-AP_dwi.json", {"PhaseEncodingDirection": "j-"})
    write(tmp_path, "dir-PA_dwi.json", {"PhaseEncodingDirection": "j"})
    write(tmp_path, "bold.json", {"TotalReadoutTime": 0.01})
    image = write(tmp_path, "sub-1/ses-a/dwi/sub-1_ses-a_dir-AP_dwi.nii.gz")
    assert phase_encoding(image) == PhaseEncoding(1, -1, 0.05)
    write(image.parent, "sub-1_ses-a_dir-AP_dwi.json", {"TotalReadoutTime": 0.08})
    assert phase_encoding(image) == PhaseEncoding(1, -1, 0.08)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('{\n"PhaseEncodingDirection": "j",\n}', "cannot be read at line 3"),
        ("[]", "cannot be read"),
        ("", "cannot be read"),
        ('{"PhaseEncodingDirection": "AP"}', "not such as j or j-"),
        ('{"TotalReadoutTime": "50 ms"}', "is no time"),
    ],
)
def test_a_sidecar_that_cannot_be_used_is_told_of(tmp_path, text, fault):
    write(tmp_path, "a.json", text)
    assert phase_encoding(tmp_path / "a.nii", faults := []) == PhaseEncoding()
    assert len(faults) == 1 and fault in faults[0]


@pytest.mark.parametrize(
    ("name", "sidecar", "outcome"),
    [
        ("label-L_mask", None, "T1w"),
        ("desc-mine_mask", {"Type": "Lesion"}, "T1w"),
        ("space-FLAIR_label-L_mask", None, "FLAIR"),
        ("space-orig_label-L_mask", {"Sources": ["bids:raw:sub-1/anat/sub-1_FLAIR.nii"]}, "FLAIR"),
        ("space-T1w_label-L_mask", {"RawSources": ["sub-1/anat/sub-1_FLAIR.nii"]}, "T1w"),
        ("space-T2w_label-L_mask", None, "unused"),
        ("space-MNI152Lin_label-L_mask", None, "unused"),
        ("label-L_probseg", None, "unused"),
        ("mask", '{"Type": "Lesion",}', "unused"),
        ("desc-brain_mask", {"Type": "Brain"}, "no lesion"),
        ("label-LV_mask", None, "no lesion"),
        ("hemi-L_label-GM_mask", None, "no lesion"),
    ],
)
def test_a_mask_is_placed_on_its_image_or_named_as_unused(tmp_path, name, sidecar, outcome):
    t1, flair = (write(tmp_path, f"sub-1/anat/sub-1_{kind}.nii") for kind in ("T1w", "FLAIR"))
    mask = write(tmp_path, f"derivatives/masks/sub-1/anat/sub-1_{name}.nii")
    if sidecar:
        write(mask.parent, f"sub-1_{name}.json", sidecar)
    found = find_anatomy(tmp_path, "1", "", preprocessed=False)
    assert found.t1 == t1
    assert found.lesions == (mask,) * (outcome in ("T1w", "FLAIR"))
    assert found.unused == (mask,) * (outcome == "unused")
    if found.lesions:
        assert (image_under(mask, tmp_path, "1", "") == flair) == (outcome == "FLAIR")


def test_a_second_lesion_that_cannot_be_placed_is_named_too(tmp_path):
    first = write(tmp_path, "derivatives/drawn/sub-1/anat/sub-1_label-lesion_mask.nii")
    write(first.parent, "sub-1_space-MNI152Lin_label-lesion_mask.nii")
    labels = write(tmp_path, "derivatives/all/sub-1/anat/sub-1_seg-all_dseg.nii")
    write(labels.parent, "sub-1_seg-all_dseg.tsv", "index\tname\n1\tCortex\n2\tTumour\n")
    found = find_anatomy(tmp_path, "1", "", preprocessed=False)
    assert (found.lesions, found.unused) == ((first,), (labels,))
