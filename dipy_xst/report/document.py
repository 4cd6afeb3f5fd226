"""The report of one run: its pictures and summary, then how they were made."""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from dipy_xst.bundles import Bundle, PlannedPath, Search
from dipy_xst.bundles.definitions.wording import listed
from dipy_xst.bundles.extraction.extract import seeds_per_voxel
from dipy_xst.core.progress import with_progress
from dipy_xst.core.store import Store
from dipy_xst.core.threads import ordered_map, thread_count
from dipy_xst.io.outputs import software_versions
from dipy_xst.quality.findings import for_reader
from dipy_xst.report.answer import answer
from dipy_xst.report.corrections import correction_methods
from dipy_xst.report.edits import edit_sentences
from dipy_xst.report.gallery import Gallery, address
from dipy_xst.report.heading import heading
from dipy_xst.report.lesion_tables import lesion_tables
from dipy_xst.report.page import Chapter, Page, Picture, Plan
from dipy_xst.report.paths import path_facts, path_lead, path_table
from dipy_xst.report.pictures import Pictures, Sketch
from dipy_xst.report.rendering import jpeg_address, pixels_of, render
from dipy_xst.report.room import type_scale
from dipy_xst.report.scene import viewer_scene
from dipy_xst.report.sentences import sentences
from dipy_xst.report.settings import region_title, run_settings, scan_quality, shells
from dipy_xst.report.tables import key, tables

MIDLINE_RULES = {"stay": " without crossing the midline"}
MIDLINE_RULES |= dict.fromkeys(("cross", "decussate"), " across the midline")
REFERENCES = {
    "Avants 2008": "Avants BB, Epstein CL, Grossman M, Gee JC. Symmetric diffeomorphic image "
    "registration with cross-correlation. Medical Image Analysis 2008;12:26–41.",
    "Fonov 2011": "Fonov V, Evans AC, Botteron K, et al. Unbiased average age-appropriate atlases "
    "for pediatric studies. NeuroImage 2011;54:313–327.",
    "Garyfallidis 2014": "Garyfallidis E, Brett M, Amirbekian B, et al. Dipy, a library for the "
    "analysis of diffusion MRI data. Frontiers in Neuroinformatics 2014;8:8.",
    "Qazi 2009": "Qazi AA, Radmanesh A, O'Donnell L, et al. Resolving crossings in the "
    "corticospinal tract by two-tensor streamline tractography. NeuroImage 2009;47:T98–106.",
}


def write_report(
    path: Path, search: Search, overview: Path | None = None, *, store: Store | None = None
) -> dict[str, str]:
    """Write the report as one HTML file, and the picture of its first page to `overview`.

    A chapter's pictures are not drawn again if the `store` has them. They are given back by their
    digests, to be kept for a later report.
    """
    pictures, methods, first_page = Pictures(search), _methods(search), answer(search)
    moves = [f"The lesion {move}." for move in search.drawings.lesion_moves]
    gallery = Gallery(pictures, store or Store())

    def drawn(sketch: Sketch) -> Picture:
        return Picture(address(sketch), sketch.caption, sketch.title)

    def first_picture() -> Picture:
        sketch = pictures.overview()
        pixels = pixels_of(sketch.draw())
        if overview:
            pixels.save(overview, "png", compress_level=1)
        return Picture(jpeg_address(pixels), sketch.caption)

    def chapter(bundle: Bundle) -> Chapter:
        words = sentences(search, bundle), tables(search, bundle)
        return Chapter(bundle.title, *words, gallery.of(bundle))

    def plan(path: PlannedPath) -> Plan:
        words = path_lead(search, path), path_facts(search, path), path_table(search, path)
        return Plan(path.trajectory.name, *words, list(map(drawn, pictures.path(path))))

    jobs: list[Callable[[], Any]] = [
        first_picture,
        lambda: list(map(drawn, pictures.nearest_points())),
        lambda: list(map(drawn, pictures.alignment())),
        lambda: list(map(plan, search.paths)),
        lambda: viewer_scene(pictures.contents, pictures.focus),
        *(partial(chapter, bundle) for bundle in search.bundles),
    ]
    threads = thread_count(search.options.nbr_threads)
    sections = with_progress(ordered_map(operator.call, jobs, threads), len(jobs), "Sections drawn")
    first, nearest, alignment, plans, scene, *chapters = sections
    page = Page(
        heading=heading(search),
        answer=first_page,
        type_scale=type_scale(first_page),
        overview=first,
        nearest=nearest,
        lesions=lesion_tables(search),
        warnings=list(map(for_reader, search.warnings[len(first_page.warnings) :])),
        notes=[*dict.fromkeys(moves), *map(for_reader, search.notes)],
        plans=plans,
        edits=edit_sentences(search.edits, {each.name: each for each in search.bundles}),
        scene=scene,
        chapters=chapters,
        alignment=alignment,
        facts={
            "What the tables mean": key(search),
            "Scan quality": scan_quality(search),
            "Settings": run_settings(search),
        },
        methods=methods,
        references=[text for name, text in REFERENCES.items() if name in methods[0]],
    )
    # A file's name may hold bytes that are not valid text.
    path.write_text(render(page), encoding="utf-8", errors="backslashreplace", newline="\n")
    return gallery.addresses()


def _methods(search: Search) -> list[str]:
    """A paragraph for all bundles, and one for each."""
    options, versions = search.options, software_versions()
    names = {bundle.name for bundle in search.bundles}
    own = [f"the {region_title(search, *k)}" for k in search.drawings.regions if k[0] in names]
    method = f"the “{options.method}” method"
    if options.method == "xst":
        method = "two-tensor streamline tractography (after Qazi 2009)"
    turns = ", and each streamline's heading was turned at random" * bool(
        search.settings.dispersion
    )
    told = [
        f"The scan ({shells(search)}) was processed with dipy_xst {versions['dipy_xst']} and "
        f"DIPY {versions['dipy']} (Garyfallidis 2014).",
        correction_methods(search.prepared.corrections),
        "The scan was denoised for tracking by MP-PCA." if options.denoise else "",
        "The T1 was registered rigidly to the scan." if options.t1 and options.register_t1 else "",
        "Each other anatomical image was registered rigidly, by way of any T1."
        * bool(options.images and options.register_t1),
        "The symmetric MNI152 standard brain (Fonov 2011) was registered to a tissue contrast made "
        "from FA and mean diffusivity, by an affine and then SyN (Avants 2008). It placed the "
        "regions, which are shapes on that brain and not the subject's functional anatomy. Those "
        "that come with the software are model-labelled: an AI model drew them.",
        "Abnormal tissue was left out of that registration. A lesion's mass effect was undone "
        "first, by as much as made the fibres around it most like those of the other hemisphere."
        if search.prepared.template.undrawn is not None
        else "",
        f"The user gave {listed(own)}." if own else "",
        f"Streamlines were tracked by {method}, with the “{options.preset}” settings.",
        f"They were pooled from two copies of the scan with opposite added noise{turns}. The "
        "overlap (Dice) of the two copies' tracts is the repeatability. Streamlines were cut "
        "where they left the white matter and the grey beside it. In each part of a bundle, those "
        "were kept that a non-negative spherical deconvolution of every shell supported best, "
        "less any that ran alone."
        if options.sampled
        else "",
        "The lesion was painted after the tracts were found." * bool(search.traced),
        "Streamlines were afterwards removed by the user's regions."
        if search.drawings.exclude or search.drawings.filters
        else "",
        f"Confidence comes from {options.bootstrap} bootstrap samples."
        if options.bootstrap
        else "",
    ]
    recipes = (" ".join(_recipe(search, bundle)) for bundle in search.bundles)
    return [" ".join(filter(None, told)), *recipes]


def _recipe(search: Search, bundle: Bundle) -> Iterator[str]:
    def titles(*names: str, joint: str = "and") -> str:
        return f" {joint} the ".join(bundle.regions[name].title for name in names)

    sampled = search.options.sampled
    seeding = (
        f"with {seeds_per_voxel(bundle, search.prepared.grid, search.options)} seeds per voxel"
    )
    if sampled:
        seeding = f"and in the white matter of the {bundle.report.ends}"
    through = f" through the {titles(*bundle.through)}" if bundle.through else ""
    yield (
        f"The {bundle.spoken('')} was seeded in the {titles(*bundle.seed)}, {seeding}. "
        f"It holds the streamlines that join the {titles(bundle.start)} to the "
        f"{bundle.report.ends}{through}{MIDLINE_RULES.get(bundle.midline, '')}."
    )
    if bundle.exclude:
        yield f"Those that enter the {titles(*bundle.exclude, joint='or')} were dropped."
    if bundle.wrong_end:
        yield f"Those that end in the {titles(*bundle.wrong_end, joint='or')} do not count."
    if trims := [name for name in (bundle.trim.start, sampled and bundle.trim.end) if name]:
        yield f"They were cut where they leave the {titles(*trims)}."
