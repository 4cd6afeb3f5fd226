import json

import nibabel as nib
import numpy as np
import pytest

from dipy_xst.io.bids.runs import join_runs, with_reverse
from dipy_xst.io.bids.study import BidsScan


@pytest.fixture
def add(tmp_path):
    def write(name, folder="dwi", size=4, **sidecar):
        path = tmp_path / "sub-1" / folder / f"sub-1_{name}.nii"
        path.parent.mkdir(parents=True, exist_ok=True)
        nib.save(nib.Nifti1Image(np.ones((size, 4, 4, 2), "f4"), np.diag([2, 2, 2, 1])), path)
        path.with_suffix(".json").write_text(json.dumps(sidecar))
        return BidsScan("1", "", path.stem.removesuffix("_dwi"), path, directions=6)

    return write


def test_the_reverse_series_of_the_same_acquisition_is_preferred(add):
    scan = add("acq-b_dir-AP_dwi")
    assert with_reverse(scan).reverse is None
    add("acq-a_dir-PA_dwi"), add("acq-b_dir-LR_dwi"), add("acq-b_dir-PA_part-phase_dwi")
    wanted = add("acq-b_dir-PA_dwi")
    assert with_reverse(scan).reverse == wanted.dwi and with_reverse(wanted).reverse == scan.dwi


def test_sidecars_outrank_names_and_a_field_map_must_be_meant_for_the_scan(add):
    scan = add("dir-AP_dwi", PhaseEncodingDirection="j-")
    add("dir-PA_dwi", PhaseEncodingDirection="j-")
    add("acq-bold_dir-PA_epi", "fmap", PhaseEncodingDirection="j", IntendedFor="func/bold.nii")
    assert with_reverse(scan).reverse is None
    meant = add(
        "dir-PA_epi", "fmap", PhaseEncodingDirection="j", IntendedFor=[f"dwi/{scan.dwi.name}"]
    )
    assert with_reverse(scan).reverse == meant.dwi


def test_only_runs_that_fit_together_are_joined(add):
    runs = [add(f"acq-a_run-{n}_dwi") for n in (1, 2)]
    others = [add("acq-b_run-1_dwi"), add("acq-b_run-2_dwi", size=5)]
    others += [add(f"run-{n}_dwi", PhaseEncodingDirection=d) for n, d in ((1, "j"), (2, "j-"))]
    joined, *rest = join_runs([*runs, *others])
    assert (joined.name, joined.runs, rest) == ("sub-1_acq-a", ((runs[1].dwi, None, None),), others)
