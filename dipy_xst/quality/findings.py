"""A warning about a result, and one word for all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Status = Literal["ok", "caution", "unreliable"]


@dataclass(frozen=True)
class Finding:
    """A warning. A serious one puts a whole tract, or a margin, in doubt.

    It concerns its `tracts`, each a bundle's name and a side, or else every bundle. If they are all
    of one bundle, that is its `bundle`. One about a region that the user drew has that one's name.
    """

    text: str
    serious: bool = False
    bundle: str = ""
    tracts: tuple[tuple[str, str], ...] = ()
    region: str = ""

    def concerns(self, name: str) -> bool:
        """Whether it bears on the bundle of that name."""
        return name in ([bundle for bundle, _ in self.tracts] or [self.bundle or name])


def status_of(findings: Sequence[Finding]) -> Status:
    """One word for all the findings."""
    if any(finding.serious for finding in findings):
        return "unreliable"
    return "caution" if findings else "ok"
