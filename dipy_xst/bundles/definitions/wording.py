"""Titles and lists as they stand in a sentence."""

from collections.abc import Sequence


def capitalised(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def inline(title: str) -> str:
    """A title within a sentence. An abbreviation and a person's name keep their capital."""
    is_name = title[1:2].isupper() or title.partition(" ")[0].endswith(("'s", "’s"))
    return title if is_name else title[:1].lower() + title[1:]


def listed(items: Sequence[str], joint: str = "and") -> str:
    """Such as "leg, hand and face"."""
    *others, last = items
    return f"{', '.join(others)} {joint} {last}" if others else last
