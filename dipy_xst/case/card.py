"""How a case shows itself in a notebook."""

from PIL import Image

from dipy_xst.case.names import OVERVIEW
from dipy_xst.case.saved import SavedRun
from dipy_xst.case.state import State
from dipy_xst.core.store import digest
from dipy_xst.report.card import Card, card_lines, render_card
from dipy_xst.report.pictures import Pictures
from dipy_xst.report.rendering import jpeg_address, pixels_of


def card(source: State | SavedRun) -> str:
    """As HTML. An opened run is shown from its files."""
    told = list(map(str, source.edits))
    if isinstance(source, SavedRun):
        result, picture = source.result, ""
        if (source.folder / OVERVIEW).is_file():
            with Image.open(source.folder / OVERVIEW) as image:
                picture = jpeg_address(image.convert("RGB"))
        lines = card_lines(source.bundles.values(), result.rows)
        scan = source.summary["inputs"]["dwi"]
        return render_card(Card(scan, result.status, result.warnings, lines, told, picture))
    scan = source.scan.scan.sources["dwi"]
    if not source.definitions:
        lesion = source.history.now.drawings.lesion
        facts = [str(source.spaces.scan), *["with a T1"] * bool(source.spaces.t1)]
        facts += [f"a lesion of {lesion.volume_mm3 / 1000:.1f} ml"] if lesion else []
        doubts = [each.text for each in source.history.now.drawings.findings]
        return render_card(Card(f"{scan}: {', '.join(facts)}", "no bundles yet", doubts, [], told))
    search = source.search
    picture = source.store.made(
        digest("overview", search.digests),
        lambda: jpeg_address(pixels_of(Pictures(search).overview().draw())),
    )
    lines = card_lines(search.bundles, search.rows)
    return render_card(Card(scan, search.status, search.warnings, lines, told, picture))
