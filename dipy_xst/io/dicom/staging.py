"""A series' files as dcm2niix reads them rightly: unpacked, under one UID, and in order."""

import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset, encaps, uid

from dipy_xst.io.dicom.files import Frame, Instance, is_packed
from dipy_xst.io.dicom.series import Series
from dipy_xst.io.dicom.tags import numbers_of

# dcm2niix has these decoders in every build. pydicom has none for them that we could ship.
JPEG = (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGBaseline8Bit)


def stage(series: Series, folder: Path) -> None:
    """Put a link to each file into a new `folder`, or a mended copy where it needs one."""
    folder.mkdir(parents=True)
    numbers, series_uid = _new_numbers(series), min(series.uids)
    for index, instance in enumerate(series.instances):
        changes: dict[str, Any] = {"InstanceNumber": numbers[instance]} if numbers else {}
        if instance["SeriesInstanceUID"] != series_uid:
            changes["SeriesInstanceUID"] = series_uid
        name = folder / f"{index:06}.dcm"
        if changes or is_packed(instance.tags):
            dataset = read_unpacked(instance.path)
            for keyword, value in changes.items():
                setattr(dataset, keyword, value)
            dataset.save_as(name)
            continue
        try:
            os.symlink(instance.path.resolve(), name)
        except OSError:  # Windows lets few users make one
            shutil.copyfile(instance.path, name)


def read_unpacked(path: Path) -> Dataset:
    """A whole file, with its pixels decoded unless they are `JPEG`; or else `ValueError`."""
    dataset = pydicom.dcmread(path, force=True)
    if not is_packed(dataset):
        return dataset
    syntax = dataset.file_meta.TransferSyntaxUID
    try:
        if syntax in JPEG:
            # dcm2niix wants each frame in one piece.
            count = int(dataset.get("NumberOfFrames") or 1)
            frames = encaps.generate_frames(dataset.PixelData, number_of_frames=count)
            dataset.PixelData = encaps.encapsulate(list(frames))
        elif syntax.is_deflated:
            dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        else:
            dataset.decompress(generate_instance_uid=False)
    except MemoryError:
        raise
    except Exception:  # each decoder has its own
        raise ValueError(
            f"its pixels are compressed as {syntax.name}, and could not be decoded; export it "
            "again, without compression"
        ) from None
    return dataset


def _new_numbers(series: Series) -> dict[Instance, int]:
    """Volume by volume; none if the files' own numbers put each slice in its volume already."""
    if not (series.is_one_stack and series.shares_gradients):
        return {}
    if len(series.frames) != len(series.instances):
        is_counted = len({each.count() for each in series.instances}) == len(series.instances)
        return {} if is_counted else {each: n for n, each in enumerate(series.instances, start=1)}
    rows = [_sorted(row, "AcquisitionNumber") for row in series.by_level]
    numbers = np.array([[frame.instance.count() or 0 for frame in row] for row in rows])
    runs = (each.ravel() for own in (numbers, numbers[::-1]) for each in (own, own.T))
    is_sorted = len({tuple(frame.weighting for frame in row) for row in rows}) == 1
    if is_sorted and any((np.diff(run) > 0).all() for run in runs):
        return {}
    rows = [_sorted(row, "AcquisitionDate", "AcquisitionTime") for row in rows]
    found, wanted = {}, [frame.weighting for frame in rows[0]]
    for level, left in enumerate(rows):
        for volume, weighting in enumerate(wanted):
            frame = left.pop([each.weighting for each in left].index(weighting))
            found[frame.instance] = volume * len(rows) + level + 1
    return found


def _sorted(frames: list[Frame], *keywords: str) -> list[Frame]:
    """By attributes that are numbers. Those that they do not tell apart keep their order."""
    return sorted(frames, key=lambda each: [numbers_of(each.instance.tags, k) for k in keywords])
