import json

import pytest

from dipy_xst.io.bids.study import find_scans

pytest.importorskip("bids")


def study(root, names):
    for name in names.split():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return {scan.name: scan for scan in find_scans(root)}


def test_every_visit_and_run_is_found_and_nothing_else(tmp_path):
    scans = study(
        tmp_path,
        """dwi.bval dwi.bvec sub-b/dwi/sub-b_dwi.nii sub-b/dwi/._sub-b_dwi.nii
        sub-a/ses-1/dwi/sub-a_ses-1_run-1_dwi.nii.gz sub-a/ses-1/dwi/sub-a_ses-1_run-2_dwi.nii.gz
        sub-a/ses-2/dwi/sub-a_ses-2_part-mag_dwi.nii sub-a/ses-2/dwi/sub-a_ses-2_part-phase_dwi.nii
        sub-b/dwi/sub-b_sbref.nii sub-b/fmap/sub-b_dwi.nii sub-b/anat/sub-b_T1w.nii
        derivatives/x/sub-c/dwi/sub-c_dwi.nii sourcedata/sub-d/dwi/sub-d_dwi.nii""",
    )
    assert [(s.name, s.subject, s.session, s.problem) for s in scans.values()] == [
        ("sub-a_ses-1_run-1", "a", "1", ""),
        ("sub-a_ses-1_run-2", "a", "1", ""),
        ("sub-a_ses-2_part-mag", "a", "2", ""),
        ("sub-b", "b", "", ""),
    ]


def test_the_nearest_table_that_applies_is_inherited_never_another_acquisitions(tmp_path):
    scans = study(
        tmp_path,
        """dwi.bval dwi.bvec acq-x_dwi.bval acq-x_dwi.bvec sub-2/sub-2_dwi.bvec
        sub-1/dwi/sub-1_dwi.nii sub-1/dwi/sub-1_acq-x_dwi.nii sub-2/dwi/sub-2_acq-x_dwi.nii
        sub-3/dwi/sub-3_dir-AP_dwi.nii sub-3/dwi/sub-3_dir-PA_dwi.bvec
        sub-4/dwi/sub-4_run-01_dwi.nii sub-4/dwi/sub-4_run-1_dwi.bvec""",
    )
    assert {name: (s.bvals.name, s.bvecs.name) for name, s in scans.items()} == {
        "sub-1": ("dwi.bval", "dwi.bvec"),
        "sub-1_acq-x": ("acq-x_dwi.bval", "acq-x_dwi.bvec"),
        "sub-2_acq-x": ("acq-x_dwi.bval", "sub-2_dwi.bvec"),
        "sub-3_dir-AP": ("dwi.bval", "dwi.bvec"),
        "sub-4_run-01": ("dwi.bval", "sub-4_run-1_dwi.bvec"),
    }


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("sub-1/dwi/sub-1_dwi.nii", "no .bvec file"),
        ("dwi.bvec sub-1/dwi/sub-2_dwi.nii", "does not match its folder"),
        ("dwi.bvec sub-1/ses-b/dwi/sub-1_ses-a_dwi.nii", "does not match its folder"),
        ("dwi.bvec sub-1/dwi/sub-1_dwi.nii sub-1/dwi/sub-1_dwi.nii.gz", "both .nii and"),
        ("acq-x_dwi.bvec run-1_dwi.bvec sub-1/dwi/sub-1_acq-x_run-1_dwi.nii", "both apply"),
        ("dwi.bvec sub-1/dwi/sub-1_desc-preproc_dwi.nii", "no .bval file"),
    ],
)
def test_a_doubtful_scan_is_listed_with_its_problem(tmp_path, names, cause):
    (scan,) = study(tmp_path, f"dwi.bval {names}").values()
    assert cause in scan.problem


def test_qsiprep_gives_its_mask_and_a_table_in_a_known_frame(tmp_path):
    root = tmp_path / "derivatives" / "qsiprep"
    root.mkdir(parents=True)
    description = {"Name": "x", "BIDSVersion": "1.9.0", "GeneratedBy": [{"Name": "QSIPrep"}]}
    (root / "dataset_description.json").write_text(json.dumps(description))
    names = [
        f"sub-{n}/dwi/sub-{n}_space-ACPC_desc-{end}"
        for n, own in (("1", "preproc_dwi.b"), ("2", "brain_mask.nii.gz"))
        for end in ("preproc_dwi.nii.gz", "preproc_dwi.bval", "preproc_dwi.bvec", own)
    ]
    first, second = study(root, " ".join(names)).values()
    assert (first.bvals, first.bvecs.suffix, first.bvec_frame) == (None, ".b", "world")
    assert (second.bvecs.suffix, second.bvec_frame) == (".bvec", "voxel")
    assert (first.mask, second.mask.name) == (None, "sub-2_space-ACPC_desc-brain_mask.nii.gz")


def test_the_vectors_that_eddy_rotated_need_no_other_beside_them(tmp_path):
    names = "dwi.bval sub-1/dwi/sub-1_dwi.nii sub-1/dwi/sub-1_dwi.eddy_rotated_bvecs"
    (scan,) = study(tmp_path, names).values()
    assert (scan.bvecs.suffix, scan.problem) == (".eddy_rotated_bvecs", "")


def test_a_folder_that_is_no_study_is_refused(tmp_path):
    with pytest.raises(ValueError, match="no such folder"):
        find_scans(tmp_path / "absent")
    with pytest.raises(ValueError, match="holds no scan"):
        study(tmp_path, "dwi/sub-1_dwi.nii")
