"""What the report says, and its rendering. Every string is escaped, so text stays text."""

import base64
import hashlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from dipy_xst._extras import package_file

# Not a public path of nilearn: its version is bounded, and a test opens the viewer.
NIIVUE = "_assets/js/niivue.umd.js"
JPEG_QUALITY = 88
LIMITS = (
    "Streamlines estimate where fibres run, and the true bundle can be wider than it is drawn. "
    "Research software, not a medical device."
)

Pairs = Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Picture:
    """A drawn figure and its caption."""

    address: str
    caption: str


@dataclass(frozen=True)
class Line:
    """A part's row in its tract's table. A `problem` is written beside its name."""

    label: str
    colour: str | None
    problem: str
    cells: Sequence[str]
    effects: str = ""  # of a lesion, on a line of their own
    place: str = ""  # where it is nearest to the lesion


@dataclass(frozen=True)
class TractTable:
    """The parts of one tract."""

    title: str
    subtitle: str
    headings: Sequence[str]
    lines: Sequence[Line]


@dataclass(frozen=True)
class Chapter:
    """The details of one bundle."""

    title: str
    paragraphs: Sequence[str]
    tables: Sequence[TractTable]
    pictures: Sequence[Picture]


@dataclass(frozen=True)
class Entry:
    """A row of the first page. Its `details` and `doubts` stand under it."""

    name: str
    colour: str
    function: str
    serves: str
    cells: list[str]
    details: str
    doubts: str


@dataclass(frozen=True)
class Answer:
    """The words of the first page, from top to bottom."""

    title: str
    status: str
    verdict: str
    warnings: list[tuple[str, bool]]  # each text, and whether it is serious
    more: str  # of the warnings that are left to a later page
    lead: str
    headings: list[str]  # of each entry's cells
    entries: list[Entry]
    rest: str  # of the tracts that have no entry, and of the oedema
    key: str
    limits: str = LIMITS


@dataclass(frozen=True)
class Page:
    """The content of a report, from top to bottom."""

    scan: str
    answer: Answer
    overview: Picture
    nearest: Sequence[Picture]
    warnings: Sequence[tuple[str, bool]]  # each text, and whether it is serious
    notes: Sequence[str]
    scene: dict[str, Any]  # from `viewer_scene`
    chapters: Sequence[Chapter]
    lesions: Mapping[str, Sequence[TractTable]]  # by their lesion's heading
    alignment: Sequence[Picture]
    facts: dict[str, Pairs]  # by the title of their section
    methods: str
    references: Sequence[str]


def render(page: Page) -> str:
    """The whole report as HTML."""
    own = resources.files(__package__)
    sources = (package_file("nilearn", NIIVUE), own / "viewer.js")
    scripts = [source.read_text(encoding="utf-8") for source in sources]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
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


def pixels_of(figure: Figure) -> Image.Image:
    """Draw a figure."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def jpeg_address(image: Image.Image) -> str:
    """For an ``<img>`` that needs no file. JPEG keeps a page of slices small."""
    stream = io.BytesIO()
    image.save(stream, "jpeg", quality=JPEG_QUALITY, subsampling=0)
    return f"data:image/jpeg;base64,{encode(stream.getvalue())}"


def png_address(figure: Figure) -> str:
    """The figure as a data address, for an ``<img>`` that needs no file."""
    stream = io.BytesIO()
    pixels_of(figure).save(stream, "png", compress_level=1)
    return f"data:image/png;base64,{encode(stream.getvalue())}"
