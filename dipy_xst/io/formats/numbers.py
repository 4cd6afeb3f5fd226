"""Rows of numbers, however a person, a script or a spreadsheet has spelled it."""

import csv
import re
from itertools import takewhile
from pathlib import Path

import numpy as np

from dipy_xst.core.limits import MAX_VOLUMES, check_limit
from dipy_xst.io.inputs import read_text, reading

NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|\.\d+)(e[+-]?\d+)?|nan)", re.IGNORECASE | re.ASCII)
COMMENT = re.compile(r"(#|//|^[ \t]*%).*", re.MULTILINE)
AXIS_NAME = re.compile(r"\b[xyz]\b|^[xyz](?=_|dir)|(?<!inde)[xyz]$")  # x, Gx, bvec_x, x_dir
# Typographic minus signs, and the invisible marks that copying and joining files leave behind.
RESPELLINGS = str.maketrans("\u2212\u2013", "--", "\ufeff\u200b\x1a")
MAX_CHARACTERS = 160 * MAX_VOLUMES  # four columns at full precision, with room to spare


def read_numbers(path: str | Path) -> np.ndarray:
    """The rectangle of numbers in a text file, below any title lines."""
    text = read_text(path)
    with reading(path):
        check_limit("characters for a gradient table", len(text), MAX_CHARACTERS)
        lines = enumerate(COMMENT.sub("", text.translate(RESPELLINGS)).split("\n"), start=1)
        filled = {number: line.strip() for number, line in lines if re.search(r'[^\s,;"]', line)}
        check_limit("lines", len(filled), 2 * MAX_VOLUMES)
        titles = [filled.pop(n) for n in list(takewhile(lambda n: _is_title(filled[n]), filled))]
        if not filled:
            raise ValueError("holds no numbers")
        separator = _separator(list(filled.values()))
        rows = {number: _row(number, line, separator) for number, line in filled.items()}
        first, *others = rows
        for number in others:
            if len(rows[number]) != len(rows[first]):
                raise ValueError(
                    f"line {number} has {len(rows[number])} numbers, "
                    f"but line {first} has {len(rows[first])}"
                )
    return _in_named_order(np.array(list(rows.values())), titles)


def _in_named_order(numbers: np.ndarray, titles: list[str]) -> np.ndarray:
    """`numbers` with their columns as x, y, z and then any other, if a title line names them."""
    for title in titles:
        names = re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", title) else r"\s+", title.lower())
        matches = [AXIS_NAME.search(name.strip('"')) for name in names if name]
        axes = ["xyz".index(match[0]) if match else 3 for match in matches]
        if len(axes) == numbers.shape[1] and sorted(axes) in ([0, 1, 2], [0, 1, 2, 3]):
            return numbers[:, np.argsort(axes)]
    return numbers


def _is_title(line: str) -> bool:
    """Whether `line` starts with a word, and at least half of it is words."""
    cells = re.findall(r'[^\s,;"]+', line)
    words = [not NUMBER.fullmatch(cell) for cell in cells]
    return words[0] and 2 * sum(words) >= len(cells) and any(map(str.isalpha, line))


def _separator(lines: list[str]) -> str | None:
    """The character between cells, or None for white space."""
    if any(";" in line for line in lines):
        return ";"
    # Commas are decimal if each word is then one number, and no number has a decimal point.
    words = [word.strip('"') for line in lines for word in line.split()]
    if not any("," in word for word in words):
        return None
    decimal = all("." not in word and not word.endswith(",") for word in words)
    return None if decimal and all(word.count(",") <= 1 for word in words) else ","


def _row(number: int, line: str, separator: str | None) -> list[float]:
    if separator is None:
        cells = [cell.strip('"') for cell in line.split()]
    else:
        line = line.strip(f"{separator} \t")
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    for cell in cells:
        if not NUMBER.fullmatch(cell.strip()):
            raise ValueError(f"line {number}: {cell[:30]!r} is not a number")
    return [float(cell.replace(",", ".")) for cell in cells]
