"""The series among a heap of files, with what a PACS or an anonymiser did to them undone."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
import pydicom

from dipy_xst.io.dicom.files import Instance, read_instance
from dipy_xst.io.dicom.series import DERIVED, SAME_TURN, Series
from dipy_xst.io.dicom.tags import patient_of

NOT_MAGNITUDE = {"P", "PHASE", "R", "REAL", "I", "IMAGINARY"}  # in ImageType
MOST_UIDS = 4  # under one number and name; with more, an anonymiser has scrambled them
MOST_STRAYS = 0.2  # of a series' files, that may lie in other planes than the rest

T = TypeVar("T")


def find_series(files: Sequence[Path]) -> list[Series]:
    """By their numbers. `ValueError` if the files are of more than one patient."""
    found = filter(None, map(read_instance, files))
    # Of two files with one UID, a whole one is kept.
    ranked = sorted(found, key=lambda each: not each.cut_short)
    instances = list({each["SOPInstanceUID"]: each for each in ranked}.values())
    everyone = {patient_of(instance.tags) for instance in instances}
    if any(one.differs_from(other) for one in everyone for other in everyone):
        raise ValueError("holds files of more than one patient: give each a folder of their own")
    # Philips puts objects with no pixels among the images of a series.
    of_images = {each["SeriesInstanceUID"] for each in instances if each["Rows"]}
    instances = [i for i in instances if i["Rows"] or i["SeriesInstanceUID"] not in of_images]
    instances.sort(key=lambda each: each.count() or 0)
    taken, series = Counter[int](), list[Series]()
    for (number, *_), members in sorted(_grouped(instances, _identity).items()):
        for own, mended in _mended(members):
            taken[number] += 1
            suffix = f".{taken[number]}" * (taken[number] > 1)
            series.append(Series(f"{number}{suffix}", own, mended))
    return series


def _grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> dict:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def _identity(instance: Instance) -> tuple:
    """An anonymiser may give each file its own series UID, so a number and a name decide."""
    kinds, modality = instance.image_type, instance["Modality"]
    return (
        instance.count("SeriesNumber") or 0,
        bool(kinds & DERIVED),
        "".join(sorted(kinds & NOT_MAGNITUDE)),
        max(instance.count("EchoNumbers") or 1, 1),
        instance["StudyInstanceUID"],
        instance["SeriesDescription"],
        modality,
        instance["SOPInstanceUID"] * (modality in ("SEG", "RTSTRUCT")),  # each is whole in itself
    )


def _mended(members: list[Instance]) -> Iterator[tuple[list[Instance], list[str]]]:
    """The files of each true series among the `members`, and what was put right."""
    copies = _copies(members) if members[0]["Modality"] in ("MR", "CT") else set()
    for own in _by_uid([each for each in members if each not in copies]):
        kept, uids = _in_one_plane(own), {each["SeriesInstanceUID"] for each in own}
        strays = len(own) - len(kept)
        mended = {
            f"{len(copies)} file(s) that were there twice were left out": copies,
            f"its parts under {len(uids)} series UIDs were joined": len(uids) > 1,
            f"{strays} picture(s) of another plane or size were left out": strays,
        }
        yield kept, [text for text, applies in mended.items() if applies]


def _copies(members: list[Instance]) -> set[Instance]:
    """The files that repeat an earlier one's place, gradient and pixels under a new UID."""

    def place(each: Instance) -> Hashable:
        return tuple(each.frames[0].position.round(2)), len(each.frames)

    def content(each: Instance) -> Hashable:
        counts = each["AcquisitionNumber"], each["TemporalPositionIdentifier"]
        return place(each), each.frames[0].weighting, counts

    placed = [each for each in members if each.frames and not each.cut_short]
    copies, blanks = set[Instance](), list[Instance]()
    for alike in (own for own in _grouped(placed, content).values() if len(own) > 1):
        for (_, is_blank), (first, *others) in _grouped(alike, _pixels).items():
            certain = [each for each in others if not is_blank or each.count() == first.count()]
            copies.update(certain)
            blanks += [each for each in others if each not in copies]
    # Blank slices are all alike, so one is a copy only if its place has more than the others.
    counts = Counter(place(each) for each in placed if each not in copies)
    doubted = set(map(place, blanks))
    wanted = max((count for at, count in counts.items() if at not in doubted), default=np.inf)
    for each in reversed(blanks):
        if counts[place(each)] > wanted:
            counts[place(each)] -= 1
            copies.add(each)
    return copies


def _pixels(instance: Instance) -> tuple[Hashable, bool]:
    """A digest of its pixels, whatever their compression; and whether they are all the same."""
    try:
        dataset = pydicom.dcmread(instance.path, force=True)
        try:
            values = dataset.pixel_array
        except Exception:  # there is no decoder for it, but dcm2niix may have one
            values = np.frombuffer(dataset.PixelData, np.uint8)
    except Exception:
        return instance.path, False
    return hashlib.sha256(values.tobytes()).digest(), not np.ptp(values)


def _by_uid(members: list[Instance]) -> list[list[Instance]]:
    """One list, unless the members' series UIDs tell true series apart."""
    parts = [own for _, own in sorted(_grouped(members, lambda m: m["SeriesInstanceUID"]).items())]
    if not 1 < len(parts) <= MOST_UIDS:
        return [members] if members else []
    whole, each = Series("", members), [Series("", own) for own in parts]
    if not whole.is_one_stack or whole.fault:
        return parts
    gradients = [{w for w in own.weightings if w.direction} for own in each]
    repeats_gradients = sum(map(len, gradients)) > len(set().union(*gradients))
    numbers_run_on = len({member.count() for member in members}) == len(members)
    # No part is a whole without the others; or each has its own directions.
    completes = any(own.fault or len(own.by_level) < len(whole.by_level) for own in each)
    adds = not repeats_gradients and (any(gradients) or (numbers_run_on and whole.volumes > 2))
    return [members] if completes or adds else parts


def _in_one_plane(members: list[Instance]) -> list[Instance]:
    """Without a few pictures of another kind, such as one of how the slices were planned."""
    if not all(each.frames for each in members):
        placed = [each for each in members if each.frames]
        return _in_one_plane(placed) if len(placed) > (1 - MOST_STRAYS) * len(members) else members

    def size(each: Instance) -> tuple[str, str]:
        return each["Rows"], each["Columns"]

    axes = np.array([each.frames[0].orientation.ravel() for each in members])
    weights = np.array([len(each.frames) for each in members])
    usual = np.abs(axes - np.median(axes.repeat(weights, axis=0), axis=0)).max(axis=1) < SAME_TURN
    ((common, _),) = Counter(size(each) for each in members for _ in each.frames).most_common(1)
    usual &= [size(each) == common for each in members]
    if weights[~usual].sum() > MOST_STRAYS * weights.sum():
        return members
    return [each for each, is_usual in zip(members, usual, strict=True) if is_usual]
