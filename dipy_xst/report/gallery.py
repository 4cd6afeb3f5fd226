"""The pictures of each bundle's chapter, which are most of the time that a report takes."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from dipy_xst.bundles import Bundle, Search
from dipy_xst.core.forking import can_fork, forked
from dipy_xst.core.store import Store, digest
from dipy_xst.report.page import Picture
from dipy_xst.report.pictures import Pictures, Sketch
from dipy_xst.report.rendering import jpeg_address, pixels_of

MOST_COPIES = 3  # of the process, that draw at once


def address(sketch: Sketch) -> str:
    """Draw it, for an ``<img>``."""
    return jpeg_address(pixels_of(sketch.draw()))


class Gallery:
    """None of them is drawn again if the `store` has it."""

    def __init__(self, pictures: Pictures, store: Store) -> None:
        search, self._store = pictures.search, store
        behind = search.prepared.images.get(search.backdrop or "")
        backdrop = behind.key if behind else search.backdrop
        self._sketches: dict[str, dict[str, Sketch]] = {}
        for bundle in search.bundles:
            own = [pictures.course(bundle), pictures.regions(bundle), *pictures.profiles(bundle)]
            tracts = [search.digests.get((bundle.name, side)) for side in bundle.sides]
            # A bundle with no colour of its own takes one that the others leave.
            key = digest(bundle.name, tracts, search.options.radiological, search.bundles, backdrop)
            self._sketches[bundle.name] = {digest(key, n): each for n, each in enumerate(own)}
        self._all = {key: each for own in self._sketches.values() for key, each in own.items()}

    def of(self, bundle: Bundle) -> list[Picture]:
        """Those of one chapter."""
        own = self._sketches[bundle.name]
        return [Picture(self._address(key), sketch.caption) for key, sketch in own.items()]

    def addresses(self, keys: Sequence[str] = ()) -> dict[str, str]:
        """By their digests: all of them, or those of these `keys`."""
        return {key: self._address(key) for key in keys or self._all}

    def missing(self) -> list[str]:
        """The digests of those that have not been drawn."""
        return [key for key in self._all if self._store.get(key) is None]

    def _address(self, key: str) -> str:
        return self._store.made(key, partial(address, self._all[key]))


@contextlib.contextmanager
def drawing_ahead(search: Search, store: Store, spare_cores: int) -> Iterator[None]:
    """While the block runs, copies of this process draw them for the `store`, if they can."""
    with contextlib.ExitStack() as stack:
        if spare_cores and can_fork():
            gallery = Gallery(Pictures(search), store)
            missing = gallery.missing()
            copies = min(spare_cores, len(missing), MOST_COPIES)
            for keys in (missing[first::copies] for first in range(copies)):
                drawn = stack.enter_context(forked(partial(gallery.addresses, keys)))
                for key in keys:
                    store.offer(key, partial(_one_of, drawn, key))
        yield


def _one_of(drawn: Callable[[], dict[str, str] | None], key: str) -> str | None:
    return (drawn() or {}).get(key)
