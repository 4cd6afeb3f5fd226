import fnmatch
import json
import os
import shutil
from pathlib import Path

import pytest

from dipy_xst.bundles import load_bundle
from dipy_xst.pipelines.bundles import BundleResult
from dipy_xst.pipelines.cohort.derivatives import bids_name
from dipy_xst.pipelines.cst import CstOptions

FILES = ["cst_left_hand.trx", "regions/capsule_right.nii.gz", "maps/fa.nii.gz", "prepared.npz"]


def named(study):
    return {path.name for path in study.out.glob("sub-*/**/*") if path.is_file()}


@pytest.mark.parametrize(
    ("scan", "file", "expected"),
    [
        ("sub-1", "cst_left.trx", "sub-1_tract-cst_hemi-L_desc-xst_tractogram.trx"),
        ("sub-1", "cst_right_hand.tck", "sub-1_tract-cstHand_hemi-R_desc-xst_tractogram.tck"),
        ("sub-1_run-01", "regions/leg_left.nii.gz", "sub-1_run-01_label-legL_desc-xst_mask.nii.gz"),
        ("sub-1", "maps/probability_left.nii.gz", "sub-1_label-cstL_desc-xst_probseg.nii.gz"),
        ("sub-1", "other_left.trk", "sub-1_tract-other_hemi-L_desc-xst_tractogram.trk"),
        ("sub-1", "maps/md.nii.gz", "sub-1_model-tensor_param-md_desc-xst_dwimap.nii.gz"),
        (
            "sub-1_space-ACPC_desc-preproc",
            "regions/brain.nii.gz",
            "sub-1_space-ACPC_label-brain_desc-preprocXst_mask.nii.gz",
        ),
        ("sub-1", "maps/to_template.nii.gz", None),
        ("sub-1", "summary.json", None),
    ],
)
def test_the_bids_name_of_a_file(scan, file, expected):
    assert bids_name(scan, "xst", file, [load_bundle("cst")]) == expected


def test_the_output_is_a_derivative_that_pybids_reads(study):
    import bids

    study.add("sub-1_ses-a_run-2", files=FILES)
    study.run(methods=["xst", "dti"])
    layout = bids.BIDSLayout(study.out, validate=False, is_derivative=True)
    assert layout.description["GeneratedBy"][0]["Name"] == "dipy_xst"
    (mask,) = layout.get(
        subject="1", session="a", run=2, desc="xst", suffix="mask", extension=".nii.gz"
    )
    assert Path(mask.path).samefile(study.outcomes[0].folder / FILES[1])
    source = "bids:source:sub-1/ses-a/dwi/sub-1_ses-a_run-2_dwi.nii"
    assert mask.get_metadata()["Sources"] == [source]
    assert layout.description["DatasetLinks"] == {"source": study.root.as_uri()}

    ignored = (study.out / ".bidsignore").read_text().split()
    names = named(study) | {path.name for path in study.out.glob("[!.]*") if path.is_file()}
    assert {n for n in names if not any(fnmatch.fnmatch(n, rule) for rule in ignored)} == {
        "README",
        "dataset_description.json",
        *(
            f"sub-1_ses-a_run-2_label-capsuleR_desc-{method}_mask.{ending}"
            for method in ("xst", "dti")
            for ending in ("nii.gz", "json")
        ),
    }
    assert list(study.table()[0].items())[-1] == ("format_version", "1")


def test_the_names_follow_the_results_and_the_users_own_files_stay(study, monkeypatch):
    def no_links(*_):
        raise OSError("this file system has no hard links")

    study.add("sub-1", files=["cst_left.trx"])
    study.run()
    own = study.out / "sub-1/dwi/sub-1_label-lesion_desc-xst_mask.nii.gz"
    own.write_text("mine")
    (study.out / ".bidsignore").write_text("notes.txt")
    report = own.with_name("sub-1_desc-xst_report.html")
    report.unlink()
    assert study.run() == []
    assert report.read_text() == "sub-1"
    assert {"notes.txt", "index.html"} <= set((study.out / ".bidsignore").read_text().split())

    monkeypatch.setattr(os, "link", no_links)
    study.add("sub-1", files=["cst_left.tck"])
    study.run()
    tract = "sub-1_tract-cst_hemi-L_desc-xst_tractogram"
    assert named(study) == {own.name, report.name, f"{tract}.tck", f"{tract}.json"}
    assert own.with_name(f"{tract}.tck").read_text() == "cst_left.tck"

    study.add("sub-1", error="broken")
    study.run()
    assert named(study) == {own.name}
    assert (study.outcomes[0].folder / "cst_left.tck").exists()


def as_format_1(study):
    """Put the study's output as release 0.1.0 left it. Gives the runs' folders."""
    for folder in study.out.glob("sub-*"):
        shutil.rmtree(folder)
    for folder in (study.out / "sourcedata").iterdir():
        folder.rename(study.out / folder.name)
    (study.out / "sourcedata").rmdir()
    for path in [study.out / "README", study.out / ".bidsignore", *study.out.rglob("links.json")]:
        path.unlink()
    for path in [study.out / "dataset_description.json", *study.out.rglob("job.json")]:
        content = json.loads(path.read_text()) | {"format_version": 1}
        content.pop("libraries", None)
        path.write_text(json.dumps(content))
    return sorted(path.parent for path in study.out.rglob("job.json"))


def test_a_folder_of_the_first_format_is_moved_whole_and_not_run_again(study):
    for name in ("sub-1", "sub-2_ses-a"):
        study.add(name, files=FILES, xst={"cst_left_fa": 0.4})
    study.run(methods=["xst", "dti"])
    rows, folders = study.table(method="xst"), as_format_1(study)
    assert folders[1] == study.out / "sub-1/dwi/sub-1_model-xst_cst"
    (folders[1] / "notes.txt").write_text("mine")
    before = {p.stat().st_ino for f in folders for p in f.rglob("*") if p.is_file()}

    assert study.run(participant_labels=["1"]) == []
    assert [row["cst_left_fa"] for row in study.table()] == ["0.4", "0.4"]
    assert [row["report"] for row in study.table()] == [row["report"] for row in rows]
    assert BundleResult.load(study.outcomes[0].folder).measures == {"cst_left_fa": 0.4}
    assert not any(folder.exists() for folder in folders)
    after = [path for path in study.out.rglob("*") if path.is_file()]
    assert before <= {path.stat().st_ino for path in after}
    assert all(path.stat().st_ino in before for path in after if path.suffix in (".trx", ".gz"))
    assert "sub-2_ses-a_desc-xst_report.html" in named(study)
    assert study.run(methods=["dti"]) == []
    assert study.run(participant_labels=["1"], cst=CstOptions(denoise=True)) == ["sub-1"]


def test_a_result_of_the_first_format_knows_its_libraries_from_its_summary(study, monkeypatch):
    study.add("sub-1")
    study.run()
    as_format_1(study)
    monkeypatch.setattr("dipy.__version__", "9.0")
    assert study.run() == ["sub-1"]


def test_a_result_that_other_code_made_is_made_again(study, monkeypatch):
    study.add("sub-1")
    study.run()
    assert study.run() == []
    monkeypatch.setattr("dipy_xst.pipelines.cohort.jobs.SOURCES", "one constant has changed")
    assert study.run() == ["sub-1"]


def test_a_folder_of_a_later_format_is_left_alone(study):
    study.add("sub-1")
    study.out.mkdir()
    description = {"GeneratedBy": [{"Name": "dipy_xst"}], "format_version": 99}
    (study.out / "dataset_description.json").write_text(json.dumps(description))
    with pytest.raises(ValueError, match="newer dipy_xst"):
        study.run()
