"""The base of every workflow."""

from dipy.workflows.workflow import Workflow

from dipy_xst.workflows.scripts.base import Script


class Command(Script, Workflow):
    """A DIPY workflow whose annotated `run` method is also its command line.

    From Python, call ``SomeFlow(force=True).run(...)``: bad input raises `ValueError`, and
    `last_generated_outputs` then lists the files. File names are never taken as patterns.
    """
