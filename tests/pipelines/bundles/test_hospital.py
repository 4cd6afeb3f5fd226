"""The synthetic head as a hospital's study, through a real PACS to a report and back.

The FLAIR has thick slices, and the head lay 5° and 10 mm elsewhere in it than in the T1.
"""

import io as buffers
import json
import socket
import subprocess
import time
import types
import urllib.request
import zipfile

import nibabel as nib
import numpy as np
import pydicom
import pytest
from dicom_writers import LPS, program, write_seg, write_series
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from dipy_xst import Case, io
from dipy_xst.core import Grid, Volume
from dipy_xst.pipelines.export import run_export
from dipy_xst.workflows.cst import CstFlow

TURN = from_matvec(Rotation.from_rotvec([3, 0, 4], degrees=True).as_matrix(), [6, 0, -8])
HAND = np.array([[-34.0, -19, 60], [-36, -17, 58]])  # in the template


class Pacs:
    """Orthanc's REST interface, on this machine."""

    def __init__(self, port):
        self._address = f"http://127.0.0.1:{port}"
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def __call__(self, path, data=None):
        with self._opener.open(self._address + path, data, timeout=120) as answer:
            return answer.read()

    def store(self, folder):
        packed = buffers.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for number, file in enumerate(f for f in folder.rglob("*") if f.is_file()):
                archive.write(file, str(number))
        return len(json.loads(self("/instances", packed.getvalue())))

    def fetch(self, path, syntax=None):
        (study,) = json.loads(self("/studies"))
        wish = {"Synchronous": True} | ({"Transcode": syntax} if syntax else {})
        path.write_bytes(self(f"/studies/{study}/archive", json.dumps(wish).encode()))
        return path


@pytest.fixture(scope="module")
def pacs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pacs")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    settings = {"HttpPort": port, "HttpBindAddresses": ["127.0.0.1"], "RemoteAccessAllowed": False}
    settings |= {"DicomServerEnabled": False, "SyncStorageArea": False}
    settings |= dict.fromkeys(["StorageDirectory", "IndexDirectory"], str(folder))
    (folder / "settings.json").write_text(json.dumps(settings))
    command, server = [program("Orthanc"), folder / "settings.json"], Pacs(port)
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            for _ in range(300):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield server
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def study(head, tissues, tmp_path_factory):
    """Its `folder`, and where the lesion's centre is in each world."""
    folder = tmp_path_factory.mktemp("hospital") / "Quillfeather"
    scan, t1 = io.load_scan(head.dwi), io.load_volume(head.folder / "t1.nii")
    gradients = [
        {"DiffusionBValue": float(b), "DiffusionGradientOrientation": list(vector)}
        for b, vector in zip(
            scan.gtab.bvals, scan.gtab.bvecs @ scan.grid.rotation.T * [-1, -1, 1], strict=True
        )
    ]
    timing = {"EchoTime": 80, "RepetitionTime": 8000, "ScanningSequence": "SE"}
    write_series(folder / "a", 5, scan.data, LPS @ scan.affine, volumes=gradients, **timing)
    write_series(folder / "b", 2, 9 * t1.data, LPS @ t1.affine, EchoTime=3, RepetitionTime=8)

    def to_flair(mni):
        return apply_affine(TURN, head.to_t1(head.to_scan(mni)))

    move = from_matvec((to_flair(np.eye(3)) - to_flair(np.zeros(3))).T, to_flair(np.zeros(3)))
    grid = Grid((112, 136, 40), from_matvec(np.diag([-1.5, -1.5, 4]), [84, 86, -70]))
    grey, white = tissues(grid.centres())
    lesion = np.linalg.norm(grid.centres() - head.lesion_centre, axis=-1) <= head.lesion_radius
    values = np.where(lesion, 1300, 900 * grey + 600 * white)
    timing = {"EchoTime": 120, "RepetitionTime": 9000, "InversionTime": 2500}
    write_series(folder / "c", 3, values, LPS @ move @ grid.affine, **timing)
    drawn = nib.Nifti1Image(lesion.astype("u1"), move @ grid.affine)
    write_seg(drawn, ["Tumour"], folder / "c", folder / "seg.dcm")
    centre = Volume(lesion, grid.affine).points().mean(axis=0)
    return types.SimpleNamespace(
        folder=folder, to_flair=to_flair, drawn=drawn, centre=head.to_scan(centre)
    )


@pytest.fixture(scope="module")
def run(study, pacs, tmp_path_factory):
    """One command, on what the PACS gives back as lossless JPEG."""
    folder = tmp_path_factory.mktemp("from_pacs")
    assert pacs.store(study.folder) == sum(f.is_file() for f in study.folder.rglob("*"))
    fetched = pacs.fetch(folder / "study.zip", pydicom.uid.JPEGLosslessSV1)
    rows = [",".join(map(str, point)) for point in study.to_flair(HAND) * [-1, -1, 1]]
    (folder / "tms.csv").write_text("\n".join(["l,p,s", *rows]))
    arguments = [fetched, "--lesion", f"{fetched}:segment=Tumour", "--seeds_per_voxel", 12]
    arguments += ["--zone", f"cst_left:tms={folder}/tms.csv@flair", "--out_dir", folder / "run"]
    assert CstFlow.main(list(map(str, arguments))) == 0
    return types.SimpleNamespace(
        folder=folder / "run",
        fetched=fetched,
        summary=json.loads((folder / "run/summary.json").read_text()),
    )


def off(region, centre):
    return np.linalg.norm(region.points().mean(axis=0) - centre)


def test_a_seg_lands_on_its_tissue_with_nothing_said_of_its_image(study, run):
    assert off(io.load_volume(run.folder / "regions/lesion.nii.gz"), study.centre) < 1
    move = run.summary["registration"]["moves"][0]
    assert move["drawn_on"] == "flair" and "refers to the DICOM series" in move["reason"]
    assert not [text for text in run.summary["warnings"] if "flair" in text or "series" in text]
    report = (run.folder / "report.html").read_text()
    assert "True slices of the image flair" in report and "Match with flair" in report
    assert "quillfeather" not in (json.dumps(run.summary) + report).lower()


def test_points_of_stimulation_become_a_part_beside_the_built_in_ones(head, run):
    case = Case.open(run.folder)
    assert list(case.bundles["cst"].parts) == ["leg", "hand", "face", "tms"]
    lines, points = case.tract("cst", "left", "tms").streamlines, KDTree(head.to_scan(HAND))
    gaps = [points.query(line)[0].min() for line in lines]
    assert len(gaps) > 20 and max(gaps) < 8 + 1.5  # the balls' radius, and the registration
    assert len(run.summary["registration"]["moves"]) == 2


def test_an_edited_run_keeps_its_images_and_can_change_its_backdrop(study, run, tmp_path):
    case = Case.open(run.folder)
    centre = ",".join(map(str, study.to_flair(HAND[0])))
    case.exclude(f"sphere:{centre},3@flair", bundle="cst", side="left")
    case.save(tmp_path, backdrop="t1")
    assert "True slices of the T1" in (tmp_path / "report.html").read_text()
    again = Case.open(tmp_path)
    assert off(again.region(study.folder / "seg.dcm"), study.centre) < 1
    with pytest.raises(ValueError, match="the backdrop must be t1 or flair, not 't2'"):
        again.save(tmp_path / "other", backdrop="t2")
    again.tract("cst", "left").save(tmp_path / "on_flair.tck", "flair")
    moved = io.load_tractogram(tmp_path / "on_flair.tck")[0].streamlines.get_data()
    assert KDTree(moved).query(study.to_flair([22, -15, 10]))[0] > 20
    assert KDTree(moved).query(study.to_flair([-22, -15, 10]))[0] < 2


def test_an_opened_run_still_knows_its_series(study, run, tmp_path):
    case, seg = Case.open(run.folder), study.folder / "seg.dcm"
    assert off(case.region(seg), study.centre) < 1
    with pytest.raises(ValueError, match="said to be drawn on the T1.*series of the image flair"):
        case.region(f"{seg}@t1")
    dataset = pydicom.dcmread(seg)
    dataset.SOPInstanceUID = dataset.ReferencedSeriesSequence[0].SeriesInstanceUID = "1.2.9"
    dataset.save_as(tmp_path / "other.dcm")
    with pytest.raises(ValueError, match="series that is not among the images"):
        case.region(tmp_path / "other.dcm")
    assert off(case.region(f"{tmp_path}/other.dcm@flair"), study.centre) < 1
    dataset.PatientID = "another"
    dataset.save_as(tmp_path / "other.dcm")
    with pytest.raises(ValueError, match="another patient"):
        case.region(f"{tmp_path}/other.dcm@flair")


@pytest.mark.parametrize("syntax", [None, pydicom.uid.JPEGLSLossless])
def test_the_pacs_gives_back_the_same_scan(study, run, pacs, tmp_path, syntax):
    fetched = pacs.fetch(tmp_path / "study.zip", syntax)
    with zipfile.ZipFile(fetched) as archive:
        first = next(name for name in archive.namelist() if "MR0" in name)
        stored = pydicom.dcmread(archive.open(first)).file_meta.TransferSyntaxUID
    assert stored == (syntax or pydicom.uid.ExplicitVRLittleEndian)
    np.testing.assert_array_equal(io.load_scan(fetched).data, io.load_scan(study.folder).data)


def test_an_export_on_the_flair_is_filed_with_its_study_and_comes_back_whole(
    study, run, pacs, tmp_path
):
    record = run_export(run.folder, f"{run.fetched}:series=3", tmp_path / "out", hull="range")
    (tmp_path / "out/export.json").unlink()
    assert pacs.store(tmp_path / "out") == sum(series["files"] for series in record["series"])
    assert len(json.loads(pacs("/patients"))) == 1
    fetched = pacs.fetch(tmp_path / "all.zip", pydicom.uid.JPEGLSLossless)

    # The surgeon's outline is still the one that is meant, and ours lies exactly on it.
    theirs = io.read_region(f"{fetched}:segment=Tumour")
    ours = io.read_region(f"{fetched}:segment=Lesion")
    assert {*map(tuple, ours.points().round(1))} == {*map(tuple, theirs.points().round(1))}
    hull = io.read_region(f"{fetched}:segment=HULL (range): Left corticospinal tract")
    low, figure = (
        getattr(Case.open(run.folder).margin("cst", "left"), k) for k in ("low", "figure")
    )
    # Between the centres of voxels, which lie up to a voxel farther apart than the two walls.
    assert (
        low - 0.2 <= KDTree(hull.points()).query(theirs.points())[0].min() <= low + 3 < figure + 3
    )
    assert io.load_scan(fetched).sources["dwi"] == "DICOM series 5"
