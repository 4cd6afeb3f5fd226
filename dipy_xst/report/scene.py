"""The images and tracts of the interactive viewer, made small enough to sit in a page."""

import contextlib
import gzip
import io
from collections.abc import Sequence
from typing import Any

import nibabel as nib
import numpy as np
from dipy.tracking.streamlinespeed import compress_streamlines
from matplotlib.colors import to_rgb
from scipy import ndimage

from dipy_xst.align.resampling import in_view, resample
from dipy_xst.bundles import OTHER, WHOLE, Bundle, Tract
from dipy_xst.bundles.definitions.wording import capitalised
from dipy_xst.core import Grid, Region, Volume
from dipy_xst.core.segments import Streamlines
from dipy_xst.io.formats.batches import Batch
from dipy_xst.io.formats.encoders import TckEncoder
from dipy_xst.report.contents import Contents
from dipy_xst.report.rendering import encode
from dipy_xst.viz.scenery import Fibres
from dipy_xst.viz.solid import FAR, nearness_colours

MAX_SHOWN = 1000  # streamlines of one part
ALL_SHOWN = 8000  # shared between the parts, which keeps the page small
PATH_TOLERANCE = 0.15  # mm
BACKDROP_SPACING = 1.25  # mm
BACKDROP_MARGIN = 4.0  # mm
STOPPED = "-stopped"  # in place of a part's name, which cannot start so


def viewer_scene(contents: Contents, focus: np.ndarray) -> dict[str, Any]:
    """Everything that ``viewer.js`` draws, as JSON values. The slices meet at `focus`, in mm."""
    search = contents.search
    grid = Grid.around(contents.brain.points(), BACKDROP_SPACING, BACKDROP_MARGIN)
    # Only the brain, so that no face is shown.
    inside = (resample(contents.brain, grid) > 0.5) & in_view(contents.brain.grid, grid)
    values = np.where(inside, resample(contents.backdrop.blurred(BACKDROP_SPACING), grid), 0)
    most = min(ALL_SHOWN // sum(len(tract.parts) for tract in search.tracts), MAX_SHOWN)
    lesion = None
    if drawn := search.drawings.lesion:
        mask = Volume(Region.of(drawn).touched_on(grid), grid.affine)
        fibres = contents.scenery(search.tracts, search.tracts).fibres
        lesion = {"image": _nifti(*mask), "far": FAR, **lesion_surface(drawn, fibres)}
    return {
        "backdrop": _nifti(255 * values.clip(0, 1), grid.affine),
        "lesion": lesion,
        "usual": _usual_places(contents),
        "bundles": [_bundle(contents, bundle, most) for bundle in search.bundles],
        "max_shown": most,
        "focus": focus.tolist(),
        "radiological": search.options.radiological,
    }


def _usual_places(contents: Contents) -> dict[str, str] | None:
    """The population's zones as one image of their outer voxels, so that they look hollow."""
    search = contents.search
    places = [place for tract in search.tracts for place in contents.usual_places(tract)]
    if not (places := [place for place in places if place.mask.data.any()]):
        return None
    region = Region.union([Region.of(place.mask) for place in places])
    grid = Grid.around(region.points(), BACKDROP_SPACING, BACKDROP_MARGIN)
    inside = region.centres_on(grid)
    return {
        "title": "; ".join(dict.fromkeys(place.title for place in places)),
        "image": _nifti(inside & ~ndimage.binary_erosion(inside), grid.affine),
    }


def _bundle(contents: Contents, bundle: Bundle, most: int) -> dict[str, Any]:
    own = contents.styles[bundle.name]
    named = [*bundle.parts, WHOLE] if bundle.parts else []
    return {
        "title": bundle.title,
        "function": bundle.function or "Other bundles",
        "colour": own[WHOLE].colour,
        "parts": [{"name": name, **own[name]._asdict()} for name in named],
        "tracts": [_tract(contents, tract, most) for tract in contents.search.tracts_of(bundle)],
    }


def _tract(contents: Contents, tract: Tract, most: int) -> dict[str, Any]:
    layers = contents.parts[tract.key()] | {STOPPED: contents.stopped[tract.key()]}
    whole, gap, probability = contents.wholes[tract.key()], contents.gap(tract), None
    if tract.probability is not None and tract.probability.any():
        # Rounded up, so that no place that was visited is lost.
        shares = contents.search.prepared.volume(np.ceil(250 * tract.probability))
        probability = _nifti(*shares.cropped())
    return {
        "title": capitalised(tract.bundle.spoken(tract.side)),
        "side": tract.side.capitalize(),
        "gap": gap and {"point": ((gap.tract + gap.lesion) / 2).tolist(), "label": gap.label},
        "probability": probability,
        "layers": [
            {
                "part": part,
                "own_colour": _bytes(fibres.colour),
                "colour": _bytes((fibres if part in (OTHER, STOPPED) else whole).colour),
                "tck": thinned_tck(fibres.streamlines, most),
            }
            for part, fibres in layers.items()
            if len(fibres.streamlines)
        ],
    }


def _bytes(colour: str) -> list[int]:
    return [round(255 * channel) for channel in to_rgb(colour)]


def _nifti(values: np.ndarray, affine: np.ndarray) -> str:
    image = nib.Nifti1Image(values.astype(np.uint8), affine)
    return encode(gzip.compress(image.to_bytes(), compresslevel=4, mtime=0))


def lesion_surface(lesion: Volume, fibres: Sequence[Fibres]) -> dict[str, str]:
    """The outer faces of a lesion: float32 points, their RGBA bytes, and uint32 triangles."""
    mask, affine = lesion.cropped()
    if (sizes := lesion.grid.voxel_size).prod() < 1:  # finer faces would only fill the page
        grid = Grid.around(Volume(mask, affine).points(), 1.0, sizes.max())
        mask, affine = Region.of((mask, affine)).touched_on(grid), grid.affine
    padded, quads = np.pad(mask > 0, 1).astype(np.int8), []
    turn = 1 if np.linalg.det(affine) > 0 else -1
    for axis in range(3):
        normal, u, v = np.roll(np.eye(3, dtype=int), -axis, axis=0)
        corners = normal + np.array([0 * u, u, u + v, v])
        steps = np.diff(padded, axis=axis)
        # Seen from outside, the corners of every face run anticlockwise.
        quads += [np.argwhere(steps == s)[:, None] + corners[:: -s * turn] for s in (-1, 1)]
    points, index = np.unique(np.concatenate(quads).reshape(-1, 3), axis=0, return_inverse=True)
    triangles = index.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]]
    world = nib.affines.apply_affine(affine, points - 1.5)
    colours = nearness_colours(world, fibres)
    return {
        "points": encode(world.astype("<f4").tobytes()),
        "colours": encode(np.uint8(255 * np.c_[colours, np.ones(len(world))]).tobytes()),
        "triangles": encode(triangles.astype("<u4").tobytes()),
    }


def thinned_tck(streamlines: Streamlines, most: int) -> str:
    """At most `most` streamlines, evenly chosen, as a TCK file in Base64."""
    chosen = np.unique(np.linspace(0, len(streamlines) - 1, most).astype(int))
    lines = [np.array(streamlines[index], np.float32) for index in chosen.tolist()]
    lines = compress_streamlines(lines, tol_error=PATH_TOLERANCE)
    stream = io.BytesIO()
    encoder = TckEncoder(stream, None, contextlib.ExitStack())
    encoder.append(Batch(np.concatenate(lines), np.array(list(map(len, lines)))))
    encoder.finish()
    return encode(stream.getvalue())
