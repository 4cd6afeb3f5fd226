"""``dipy_track_xst`` as a DIPY workflow."""

from dipy_xst.workflows.base import Command
from dipy_xst.workflows.scripts.track import TrackScript


class TrackFlow(TrackScript, Command):
    """The workflow of ``dipy_track_xst``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "track_xst"
