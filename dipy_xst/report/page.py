"""What the report says, and its rendering. Every string is escaped, so text stays text."""

import base64
import hashlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
from matplotlib.figure import Figure

# Not a public path of nilearn: its version is bounded, and a test opens the viewer.
NIIVUE = "_assets/js/niivue.umd.js"

Pairs = Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Picture:
    """Figures in a row, and their caption."""

    figures: Sequence[Figure]
    caption: str


@dataclass(frozen=True)
class Line:
    """A part's row in its tract's table. A `problem` is written beside its name."""

    label: str
    colour: str | None
    problem: str
    cells: Sequence[str]
    effects: str = ""  # of a lesion, on a line of their own


@dataclass(frozen=True)
class TractTable:
    """The parts of one tract."""

    title: str
    subtitle: str
    headings: Sequence[str]
    lines: Sequence[Line]


@dataclass(frozen=True)
class Page:
    """The content of a report, from top to bottom."""

    title: str
    scan: str
    status: str  # "ok", "caution" or "unreliable"
    warnings: Sequence[tuple[str, bool]]  # each text, and whether it is serious
    notes: Sequence[str]
    headlines: Sequence[str]
    overview: Picture
    tables: Mapping[str, Sequence[TractTable]]  # by their bundle's heading
    key: str  # to the tables
    scene: dict[str, Any]  # from `viewer_scene`
    pictures: Mapping[str, Sequence[Picture]]  # by the title of their section
    facts: dict[str, Pairs]  # by the title of their section
    methods: str
    references: Sequence[str]


def render(page: Page) -> str:
    """The whole report as HTML."""
    own = resources.files(__package__)
    sources = (resources.files("nilearn") / NIIVUE, own / "viewer.js")
    scripts = [source.read_text(encoding="utf-8") for source in sources]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["png"] = png_address
    template = environment.from_string((own / "page.html").read_text(encoding="utf-8"))
    return template.render(
        vars(page),
        style=(own / "page.css").read_text(encoding="utf-8"),
        scripts=scripts,
        # The browser then runs these scripts and no other, and makes no request.
        digests=[encode(hashlib.sha256(script.encode()).digest()) for script in scripts],
    )


def encode(data: bytes) -> str:
    """Bytes as Base64 text."""
    return base64.b64encode(data).decode("ascii")


def png_address(figure: Figure) -> str:
    """The figure as a data address, for an ``<img>`` that needs no file."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png")
    return f"data:image/png;base64,{encode(stream.getvalue())}"
