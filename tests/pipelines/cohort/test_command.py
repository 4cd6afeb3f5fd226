"""The real pipeline, on the synthetic head of the single-scan tests, stored as QSIPrep does."""

import runpy
from pathlib import Path

import nibabel as nib
import numpy as np
from dipy.io.streamline import load_tractogram
from scipy.spatial import KDTree

from dipy_xst.sims import gradient_scheme
from dipy_xst.workflows.cohort import CohortFlow


def test_a_preprocessed_study_with_one_broken_scan(study, tissues, capsys):
    head = runpy.run_path(str(Path(__file__).parents[1] / "bundles" / "conftest.py"))
    table, (affine, points) = gradient_scheme(24, 1000), head["grid"](4.0)
    image = nib.Nifti1Image(head["simulate"](points, table.bvecs, tissues).astype("f4"), affine)
    dwi = study.add("sub-1_space-ACPC_desc-preproc")
    nib.save(image.as_reoriented([[0, 1], [1, -1], [2, 1]]), dwi)  # LPS
    np.savetxt(dwi.with_suffix(".bval"), [table.bvals])
    np.savetxt(dwi.with_suffix(".bvec"), (table.bvecs * [-1, -1, 1]).T)
    (study.root / "dataset_description.json").write_text('{"GeneratedBy": [{"Name": "qsiprep"}]}')
    study.add("sub-2")
    study.out = study.root / "derivatives" / "dipy_xst"
    arguments = [str(study.root), "--scheduler", study.options.scheduler, "--seeds_per_voxel", "27"]

    assert CohortFlow.main(arguments) == 1
    assert "1 of 2 failed" in capsys.readouterr().err
    good, broken = study.table()
    assert good["status"] in ("ok", "caution")
    assert broken["status"] == "failed"
    assert "sub-2_dwi.nii" in broken["messages"]
    tract = (study.out / good["report"]).with_name("cst_right_hand.trx")
    lines = load_tractogram(str(tract), "same", bbox_valid_check=False).streamlines
    assert len(lines) == int(good["cst_right_hand_streamlines"]) > 10
    assert np.median(KDTree(head["centre_lines"]()[1]).query(lines.get_data())[0]) < 6
    assert len(study.table("profiles.csv", map="fa", bundle="cst_left", subjects="1")) == 100

    assert CohortFlow.main([*arguments, "--participant_label", "1"]) == 0
    assert "0 to run, and 1 up to date" in capsys.readouterr().err
