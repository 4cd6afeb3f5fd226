"""DICOM files written by pydicom, dcmqi and plastimatch, which owe nothing to our own writers."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

pydicom = pytest.importorskip("pydicom")
for name in ("highdicom", "dcm2niix"):
    pytest.importorskip(name)

PATIENT = {
    "PatientName": "Quillfeather^Zébulon",
    "PatientID": "MRN-40417",
    "PatientBirthDate": "19610203",
}
SECRETS = ("quillfeather", "bulon", "40417", "19610203", "1961-02-03")
LPS = np.diag([-1.0, -1, 1, 1])
STUDY, FRAME = "1.2.3.4", "1.2.3.5"
AXIAL = np.array([[3.0, 0, 0, -30], [0, 3, 0, -36], [0, 0, 6, -40], [0, 0, 0, 1]])  # LPS


def item(**attributes):
    dataset = pydicom.Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, [value] if isinstance(value, pydicom.Dataset) else value)
    return dataset


def write_series(folder, number, values, lps=AXIAL, *, enhanced=False, volumes=({},), **tags):
    """`values` is (column, row, slice, volume) and `lps` its affine. `volumes` has their tags."""
    folder.mkdir(parents=True, exist_ok=True)
    values = values.reshape(*values.shape[:3], -1).astype("<u2")
    sizes = np.linalg.norm(lps[:3, :3], axis=0)

    def numbers(array):
        return [f"{value:.7f}" for value in np.ravel(array)]

    orientation, spacing = numbers((lps[:3, :2] / sizes[:2]).T), numbers(sizes[1::-1])
    positions = [numbers(lps[:3, 3] + k * lps[:3, 2]) for k in range(values.shape[2])]
    shared = {
        "SpecificCharacterSet": "ISO_IR 100", **PATIENT, "Modality": "MR",
        "Manufacturer": "Philips",
        "StudyInstanceUID": STUDY, "FrameOfReferenceUID": FRAME, "SeriesNumber": number,
        "SeriesInstanceUID": f"1.2.3.6.{number}", "StudyDate": "20200102", "StudyTime": "101010",
        "ImageType": ["ORIGINAL", "PRIMARY", "M"], "PatientPosition": "HFS",
        "Rows": values.shape[1], "Columns": values.shape[0], "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2", "BitsAllocated": 16, "BitsStored": 16,
        "HighBit": 15, "PixelRepresentation": 0,
    }  # fmt: skip
    measures = {"PixelSpacing": spacing, "SliceThickness": f"{sizes[2]:.5f}"}
    if enhanced:
        files = [
            {
                "SOPClassUID": pydicom.uid.EnhancedMRImageStorage,
                "Manufacturer": "Siemens Healthineers",
                "NumberOfFrames": len(positions),
                "SharedFunctionalGroupsSequence": item(
                    PixelMeasuresSequence=item(**measures),
                    PlaneOrientationSequence=item(ImageOrientationPatient=orientation),
                ),
                "PerFrameFunctionalGroupsSequence": [
                    item(
                        FrameContentSequence=item(
                            InStackPositionNumber=k, DimensionIndexValues=[1, k]
                        ),
                        PlanePositionSequence=item(ImagePositionPatient=position),
                    )
                    for k, position in enumerate(positions, start=1)
                ],
                "PixelData": values[..., 0].T.tobytes(),
            }
        ]
    else:
        files = [
            {
                "SOPClassUID": pydicom.uid.MRImageStorage, **measures, **own,
                "ImageOrientationPatient": orientation, "ImagePositionPatient": position,
                "PixelData": values[:, :, k, volume].T.tobytes(),
            }
            for volume, own in enumerate(volumes)
            for k, position in enumerate(positions)
        ]  # fmt: skip
    with pydicom.config.disable_value_validation():
        for index, own in enumerate(files, start=1):
            own |= {"InstanceNumber": index, "SOPInstanceUID": pydicom.uid.generate_uid()}
            dataset = item(**shared | own | tags)
            dataset.file_meta = pydicom.dataset.FileMetaDataset()
            dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
            dataset.save_as(folder / f"{number}-{index}", enforce_file_format=True)
    return folder


def write_t1(folder, number=2, lps=AXIAL, shape=(20, 24, 15), seed=0, **tags):
    values = np.random.default_rng(seed).integers(100, 900, shape)
    own = {"SeriesDescription": "MPRAGE", "EchoTime": 3, "RepetitionTime": 2000}
    return write_series(folder, number, values, lps, **own | tags)


def write_dwi(folder, number=5, *, count=8, bvalue=1000, table=True, noise=0, **tags):
    """Its fibres run along (1, 2, 2) / 3 in LPS."""
    vectors = np.random.default_rng(1).normal(size=(count, 3))
    vectors = np.vstack([[0, 0, 0], vectors / np.linalg.norm(vectors, axis=1, keepdims=True)])
    bvals = bvalue * vectors.any(axis=1)
    signal = 1000 * np.exp(-bvals * (3e-4 + 1.2e-3 * (vectors @ [1 / 3, 2 / 3, 2 / 3]) ** 2))
    volumes = [
        {"DiffusionBValue": float(b), "DiffusionGradientOrientation": list(vector)} if table else {}
        for b, vector in zip(bvals, vectors, strict=True)
    ]
    own = {"SeriesDescription": "DTI", "ScanningSequence": ["SE", "EP"], "EchoTime": 80}
    own |= {"InPlanePhaseEncodingDirection": "COL", "RepetitionTime": 8000}
    values = signal + noise * np.random.default_rng(noise).random((10, 12, 4, count + 1))
    return write_series(folder, number, values, volumes=volumes, **own | tags)


def program(name):
    folders = (None, Path(sys.executable).parent, "/usr/sbin")
    found = next(filter(None, (shutil.which(name, path=folder) for folder in folders)), None)
    return found or pytest.skip(f"{name} is not installed")


def write_seg(labels, names, series, path):
    """By dcmqi, from a nibabel image of the labels 1, 2 and so on, on the `series` in a folder."""
    code = {"CodeValue": "52988006", "CodingSchemeDesignator": "SCT", "CodeMeaning": "Lesion"}
    shared = {f"SegmentedProperty{kind}CodeSequence": code for kind in ("Category", "Type")}
    shared["SegmentAlgorithmType"] = "MANUAL"
    segments = [{"labelID": n, "SegmentLabel": name} | shared for n, name in enumerate(names, 1)]
    image, meta = path.with_suffix(".nii"), path.with_suffix(".json")
    nib.save(labels, image)
    meta.write_text(json.dumps({"SeriesNumber": "300", "segmentAttributes": [segments]}))
    command = [program("itkimage2segimage"), "--inputImageList", image, "--inputMetadata", meta]
    subprocess.run([*command, "--inputDICOMDirectory", series, "--outputDICOM", path], check=True)
    image.unlink(), meta.unlink()
    return path


def write_rtstruct(labels, names, series, path):
    """By plastimatch, from the same."""
    folder = path.with_suffix("")
    (folder / "masks").mkdir(parents=True)
    for number, name in enumerate(names, start=1):
        mask = (np.asarray(labels.dataobj) == number).astype("u1")
        nib.save(nib.Nifti1Image(mask, labels.affine), folder / f"masks/{name}.nii")
    command = [program("plastimatch"), "convert", "--input-prefix", folder / "masks"]
    subprocess.run([*command, "--referenced-ct", series, "--output-dicom", folder], check=True)
    (written,) = folder.glob("rtss*")
    written.rename(path)
    shutil.rmtree(folder)
    return path


def rewrite(folder, change):
    """Give each file the attributes that `change` returns for it."""
    for file in folder.iterdir():
        dataset = pydicom.dcmread(file)
        for keyword, value in change(dataset).items():
            setattr(dataset, keyword, value)
        dataset.save_as(file)


def roles(study, **options):
    """The number of the series that a run would take for each role."""
    from dipy_xst.bundles import BundleOptions
    from dipy_xst.prepare.files import as_files

    with as_files(study, BundleOptions(**options)) as files:
        notes = [note.split(" is DICOM series ") for note in files.session.notes]
    return {role.removeprefix("The "): rest.split()[0].rstrip(".") for role, rest in notes}


def is_anonymous(text):
    return not any(secret in text.lower() for secret in SECRETS)
