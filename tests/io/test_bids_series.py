import json

import nibabel as nib
import numpy as np
import pytest

from dipy_xst.io.bids.study import find_scans
from dipy_xst.sims import gradient_scheme

pytest.importorskip("bids")

SCHEME = gradient_scheme(12, 1000)
B, VECTORS = np.r_[0, [1000] * 12], np.r_[[[0, 0, 0]], SCHEME.bvecs[~SCHEME.b0s_mask]]
FULL = {"signal": B, "bvals": B, "bvecs": VECTORS}


def write(root, name, signal=(0,), bvals=None, bvecs=None, sidecar=None):
    """A series whose volumes are as dark as the b-values in `signal` make them."""
    path = root / "sub-1" / "dwi" / f"sub-1_{name}"
    path.parent.mkdir(parents=True, exist_ok=True)
    data = np.ones((3, 3, 3, 1), "f4") * 1000 * np.exp(-np.array(signal, "f4") / 1000)
    nib.save(nib.Nifti1Image(data, np.eye(4)), f"{path}.nii")
    if bvals is not None:
        np.savetxt(f"{path}.bval", [bvals])
    if bvecs is not None:
        np.savetxt(f"{path}.bvec", np.transpose(bvecs))
    if sidecar:
        path.with_suffix(".json").write_text(json.dumps(sidecar))


def series(bvals, bvecs=None):
    vectors = np.zeros((len(bvals), 3)) if bvecs is None else bvecs
    return {"signal": bvals, "bvals": bvals, "bvecs": vectors}


def sort_out(root, **choice):
    others = []
    scans = find_scans(root, **choice, passed_over=others)
    reasons = {other.image.name[len("sub-1_") : -len(".nii")]: other.reason for other in others}
    return [scan.name.removeprefix("sub-1_") for scan in scans], reasons


NOT_SCANS = {
    "dir-PA_dwi": (series([0, 0, 0]), "only b0"),
    "acq-onevector_dwi": (series([0, 0], [[0, 0, 0]]), "only b0"),
    "acq-one_dwi": (series([0]), "only b0"),
    "acq-nominal_dwi": (series([5] * 12, VECTORS[1:]), "only b0"),
    "acq-three_dwi": (series(B[:4], VECTORS[:4]), "3 gradient direction"),
    "acq-averaged_dwi": (series(B, np.r_[VECTORS[:1], *[VECTORS[1:4]] * 4]), "3 gradient"),
    "acq-clinical_dwi": (series([0, 50, 100, 200, 400, 600, 800, 1000]), "0 gradient direction"),
    "acq-bare_dwi": ({"signal": [0, 0]}, "too few volumes"),
    "acq-novectors_dwi": ({"signal": [0, 0], "bvals": [0, 0]}, "volumes"),
    "acq-long_dwi": ({"signal": [0] * 8}, "all alike"),
    "rec-ADC_dwi": ({}, "computed from a scan"),
    "run-9_dwi": ({"sidecar": {"ImageType": ["DERIVED", "DIFFUSION", "TRACEW"]}}, "computed"),
    "run-8_dwi": (FULL | {"sidecar": {"ImageType": ["ORIGINAL", "P", "PHASE"]}}, "not a magnitude"),
    "run-7_dwi": (series(B[1:], VECTORS[1:]) | {"sidecar": {"MultipartID": "a"}}, "multipart"),
    "part-phase_dwi": (FULL, "phase"),
    "part-imag_dwi": (FULL, "imaginary"),
    "part-real_dwi": (FULL, "real part"),
    "chunk-1_dwi": (FULL, "chunk"),
    **{
        suffix: ({}, f"suffix is {suffix}")
        for suffix in ("sbref", "ADC", "expADC", "trace", "TRACE", "FA", "colFA", "S0map")
    },
}


@pytest.mark.parametrize("inherited", [False, True])
def test_each_kind_of_other_series_is_passed_over_with_its_reason(tmp_path, inherited):
    write(tmp_path, "dwi" if inherited else "dir-AP_dwi", **FULL)
    for name, (content, _) in NOT_SCANS.items():
        write(tmp_path, name, **content)
    scans, reasons = sort_out(tmp_path)
    assert scans == ["sub-1" if inherited else "dir-AP"]
    assert reasons.keys() == NOT_SCANS.keys()
    for name, (_, reason) in NOT_SCANS.items():
        assert reason in reasons[name], name


def test_broken_and_unusual_scans_are_not_passed_over(tmp_path):
    kept = {
        "acq-FA": FULL,
        "acq-derived": FULL | {"sidecar": {"ImageType": ["DERIVED", "PRIMARY", "DIFFUSION"]}},
        "acq-units": FULL | {"bvals": B / 1000},
        "acq-lostb": FULL | {"bvals": 0 * B},
        "acq-lostvectors": FULL | {"bvecs": 0 * VECTORS},
        "acq-shortimage": FULL | {"signal": B[:3]},
        "acq-shorttable": series([0, 0, 0]) | {"signal": B},
        "acq-notable": {"signal": B},
        "acq-nob0": series(B[1:], VECTORS[1:]),
        "acq-damaged": FULL,
    }
    for name, content in kept.items():
        write(tmp_path, f"{name}_dwi", **content)
    (tmp_path / "sub-1/dwi/sub-1_acq-damaged_dwi.nii").write_bytes(b"cut")
    assert sort_out(tmp_path) == (sorted(kept), {})


@pytest.mark.parametrize(
    ("name", "content"), [("part-real", FULL), ("chunk-1", FULL), ("run-1", {})]
)
def test_a_doubtful_series_is_the_scan_if_there_is_no_other(tmp_path, name, content):
    write(tmp_path, f"{name}_dwi", **content)
    assert sort_out(tmp_path) == ([name], {})


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({"only": ["acq-a"]}, ["acq-a_run-01", "acq-a_run-2"]),
        ({"only": ["acq-a", "acq-b", "run-1"]}, ["acq-a_run-01", "acq-b_run-1"]),
        ({"only": ["acq-"]}, ["run-1"]),
        ({"skip": ["acq-b", "run-02"]}, ["acq-a_run-01", "run-1"]),
        ({"only": ["chunk-2"]}, ["chunk-2"]),
    ],
)
def test_series_are_chosen_by_entity(tmp_path, choice, expected):
    names = ["acq-a_run-01", "acq-a_run-2", "acq-b_run-1", "chunk-2", "run-1"]
    for name in names:
        write(tmp_path, f"{name}_dwi", **FULL)
    scans, reasons = sort_out(tmp_path, **choice)
    assert scans == expected
    assert len(reasons) == len(names) - len(expected)
