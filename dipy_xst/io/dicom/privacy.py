"""Telling patients apart, and keeping who they are out of logs and records."""

import contextlib
import copy
import dataclasses
import hashlib
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

HIDDEN = "[patient]"
SHORTEST = 3  # characters: a shorter piece of a name tells nobody apart
ROUNDS = 200_000  # of the hash, to make guessing a patient from a record slow
FRAME, T1_FRAME, PATIENTS = "dicom_frame", "dicom_t1_frame", "dicom_patients"  # a scan's sources


@dataclasses.dataclass(frozen=True, repr=False)
class Patient:
    """As a DICOM header has it. Any field may be empty."""

    name: str
    identifier: str
    born: str

    @property
    def _fields(self) -> tuple[str, ...]:
        family, given, *_ = [*self.name.partition("=")[0].split("^"), ""]
        return tuple(
            text.strip().casefold() for text in (family, given, self.identifier, self.born)
        )

    def differs_from(self, other: "Patient") -> bool:
        """Whether any field that both have is not the same."""
        return any(a and b and a != b for a, b in zip(self._fields, other._fields, strict=True))

    def digest(self, salt: str) -> str:
        """Text that shows two headers to be of one patient, and from which neither can be read."""
        secret = "\0".join(self._fields).encode(errors="replace")
        return f"{salt}:{hashlib.pbkdf2_hmac('sha256', secret, salt.encode(), ROUNDS).hex()[:32]}"

    def is_among(self, digests: str) -> bool:
        """Whether one of `digests`, which are joined by spaces, is of this patient."""
        return any(self.digest(each.partition(":")[0]) == each for each in digests.split())

    def spoken(self) -> str:
        """For a user who has asked to see it."""
        born = f"born {self.born[:4]}-{self.born[4:6]}-{self.born[6:]}" * bool(self.born)
        return ", ".join(filter(None, [self.name.replace("^", " ").strip(), self.identifier, born]))

    def removed_from(self, text: str) -> str:
        """`text`, such as a path, without the name, the identifier or the date of birth."""
        year, month, day = self.born[:4], self.born[4:6], self.born[6:]
        orders = [(year, month, day), (day, month, year), (month, day, year)] * (
            len(self.born) == 8
        )
        words = {self.name, self.identifier, *re.split(r"[\^=\s]+", self.name)}
        patterns = ["[-_./]?".join(map(re.escape, order)) for order in orders] + [
            r"[\W_]?".join(map(re.escape, re.split(r"[\W_]", word)))
            for word in sorted(words, key=len, reverse=True)
            if len(re.sub(r"[\W_]", "", word)) >= SHORTEST
        ]
        return re.sub("|".join(patterns), HIDDEN, text, flags=re.I) if patterns else text


def uid_digest(uid: str) -> str:
    """Stands for a UID, which may hold a date and leads to the patient. Empty for none."""
    return hashlib.sha256(uid.encode(errors="replace")).hexdigest()[:32] if uid else ""


class Disguise(logging.Filter):
    """Puts other words in the place of scratch files, and of paths that name a patient."""

    def __init__(self) -> None:
        super().__init__()
        self._words: dict[str, str] = {}

    def rename(self, path: str | Path, words: str) -> None:
        """From now on, say `words` for `path`."""
        if str(path) != words:
            self._words[str(path)] = words

    def hide(self, patient: Patient, spec: str | Path) -> None:
        """From now on, leave `patient` out of a user's path, and out of each name in it."""
        for text in (str(spec), *re.split(r"[/\\:+@]", str(spec)), *Path(spec).name.split(".")):
            self.rename(text, patient.removed_from(self._words.get(text, text)))

    def __call__(self, value: T) -> T:
        """A copy of text, or of containers and dataclasses, with all their text disguised."""
        return self._copy(value) if self._words else value

    def _copy(self, value: Any) -> Any:
        if isinstance(value, str | Path):
            known = "|".join(map(re.escape, sorted(self._words, key=len, reverse=True)))
            text = re.sub(known, lambda match: self._words[match[0]], str(value))
            return value if text == str(value) else text
        if isinstance(value, dict):
            return {key: self._copy(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            items = list(map(self._copy, value))
            return type(value)(*items) if hasattr(value, "_fields") else type(value)(items)
        if dataclasses.is_dataclass(value):
            value = copy.copy(value)
            for field in dataclasses.fields(value):
                object.__setattr__(value, field.name, self._copy(getattr(value, field.name)))
        return value

    def filter(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = self(record.getMessage()), ()
        return True

    @contextlib.contextmanager
    def everywhere(self) -> Iterator[None]:
        """Disguise this package's messages, and any error of the block."""
        names = [
            name for name in list(logging.root.manager.loggerDict) if name.startswith("dipy_xst")
        ]
        for name in names:
            logging.getLogger(name).addFilter(self)
        try:
            yield
        except (ValueError, OSError) as error:
            if (text := self(str(error))) == str(error):
                raise
            raise (ValueError if isinstance(error, ValueError) else OSError)(text) from None
        finally:
            for name in names:
                logging.getLogger(name).removeFilter(self)
