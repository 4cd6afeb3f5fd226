"""Each subject's T1 and lesion masks, and one preparation for all methods."""

import json
from pathlib import Path

import pytest

from dipy_xst.io.bids.anatomy import find_anatomy


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(name)


def options_of(outcome):
    return json.loads((outcome.folder / "summary.json").read_text())["options"]


@pytest.mark.parametrize(
    "mask",
    [
        "sub-1/anat/sub-1_label-lesion_roi.nii.gz",
        "derivatives/manual_masks/sub-1/anat/sub-1_space-T1w_desc-tumor_mask.nii.gz",
        "derivatives/seg/sub-1/anat/sub-1_desc-tumour_dseg.nii",
    ],
)
def test_a_subjects_t1_and_mask_are_used_and_watched(study, mask):
    for name in ("sub-1", "sub-2"):
        study.add(name)
    touch(study.root, mask, "sub-1/anat/sub-1_T1w.nii.gz", "sub-1/anat/sub-1_desc-brain_mask.nii")
    assert study.run() == ["sub-1", "sub-2"]
    patient, control = map(options_of, study.outcomes)
    assert patient["lesion"] == f"{study.root / mask}@t1" and "T1w" in patient["t1"]
    assert control["lesion"] is control["t1"] is None
    assert study.run() == []
    (study.root / mask).write_text("redrawn")
    assert study.run() == ["sub-1"]
    assert study.run(anatomy=False) == ["sub-1"] and not options_of(study.outcomes[0])["lesion"]


def test_another_visits_lesion_is_never_used(tmp_path):
    pre = "sub-1/ses-pre/anat/sub-1_ses-pre"
    touch(tmp_path, f"{pre}_run-1_T1w.nii", f"{pre}_run-2_T1w.nii", "sub-1/anat/sub-1_T1w.nii")
    touch(tmp_path, f"{pre}_run-2_label-tumor_mask.nii", f"{pre}_run-2_label-edema_mask.nii")
    before, after = (find_anatomy(tmp_path, "1", s, preprocessed=False) for s in ("pre", "post"))
    assert "run-2" in before.t1.name and "edema" in before.oedema.name and len(before.lesions) == 1
    assert (after.t1.name, after.lesions) == ("sub-1_T1w.nii", ())


def test_a_mask_in_a_templates_space_is_named_and_not_used(study, caplog):
    study.add("sub-1")
    touch(study.root, "sub-1/anat/sub-1_space-MNI152_label-lesion_mask.nii")
    study.run()
    assert options_of(study.outcomes[0])["lesion"] is None
    assert "No margin is given to sub-1_space-MNI152" in caplog.text


def test_two_derivatives_with_a_mask_fail_that_scan(study):
    study.add("sub-1")
    touch(study.root, *(f"derivatives/{d}/sub-1/anat/sub-1_label-lesion_mask.nii" for d in "ab"))
    assert study.run() == [] and "a and b each have" in study.outcomes[0].messages[0]


def test_only_the_first_method_prepares_a_scan(study, own_cluster):
    own_cluster.scale(3)
    study.add("sub-1", files=["prepared.npz"])
    study.run(methods=["xst", "dti", "odf"])
    first, *others = study.outcomes
    assert options_of(first)["prepared"] is None
    assert {Path(options_of(other)["prepared"]).parent for other in others} == {first.folder}


def test_a_mask_on_a_flair_brings_that_image_along(study):
    study.add("sub-1")
    flair, mask = "sub-1/anat/sub-1_FLAIR.nii", "sub-1/anat/sub-1_space-FLAIR_label-L_mask.nii"
    touch(study.root, flair, mask, "sub-1/anat/sub-1_T1w.nii")
    study.run()
    options = options_of(study.outcomes[0])
    assert options["images"] == {"flair": str(study.root / flair)}
    assert options["lesion"] == f"{study.root / mask}@flair"
    (study.root / flair).write_text("exported again")
    assert study.run() == ["sub-1"]
