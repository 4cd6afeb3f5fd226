"""The base of every command: it reads the command line, and reports its failures plainly."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from dipy_xst import __version__
from dipy_xst._extras import MissingExtraError
from dipy_xst.workflows.parser import CommandParser

if TYPE_CHECKING:
    from dipy_xst.io.outputs import Kind

logger = logging.getLogger(__name__)

LOG_LEVELS = ("DEBUG", "INFO", "WARNING", "ERROR", "CRITICAL")


class Script:
    """A class whose annotated `run` method is also its command line.

    Attributes
    ----------
    headings : dict of str to str
        For each heading of the help, the names of its options. Those under no heading are the
        common ones, which come first.
    """

    run: Callable[..., Any]
    headings: ClassVar[Mapping[str, str]] = {}
    # Named as in DIPY's Workflow, whose constructor sets them.
    last_generated_outputs: dict[str, Path] | None = None
    _force_overwrite = False

    @property
    def force(self) -> bool:
        """Whether existing output may be replaced."""
        return bool(self._force_overwrite)

    def output(self, out_dir: str | Path, name: str | Path, *, kind: "Kind | None" = None) -> Path:
        """The path of one output, once it is known that it can be written.

        Parameters
        ----------
        out_dir, name : str or Path
            The folder, and the file's name in it. An absolute `name` stands alone.
        kind : {"tractogram", "volume", "picture"}, optional
            Refuse an extension that cannot hold this kind of result.
        """
        from dipy_xst.io import check_outputs

        path = Path(out_dir) / name
        check_outputs([path], force=self.force, kind=kind)
        self.last_generated_outputs = {**(self.last_generated_outputs or {}), str(name): path}
        return path

    @classmethod
    def parser(cls, prog: str | None = None) -> CommandParser:
        """The parser of the whole command line."""
        parser = CommandParser(cls().run, prog=prog, headings=cls.headings)
        _add_common_options(parser)
        return parser

    @classmethod
    def main(cls, argv: Sequence[str] | None = None, *, prog: str | None = None) -> int:
        """Run the command on `argv` (by default the process's own) and return its exit status."""
        options = vars(cls.parser(prog).parse_args(argv))
        script = cls()
        script._force_overwrite = options.pop("force")
        level, log_file = options.pop("log_level"), options.pop("log_file")
        with contextlib.ExitStack() as stack:
            stack.enter_context(_logging_to(logging.StreamHandler(sys.stderr), level))
            try:
                if log_file:
                    Path(log_file).parent.mkdir(parents=True, exist_ok=True)
                    handler = logging.FileHandler(log_file, "a", "utf-8", errors="replace")
                    stack.enter_context(_logging_to(handler, level))
                script.run(**options)
            except (ValueError, OSError, MissingExtraError, MemoryError) as error:
                logger.critical(_one_line(error), exc_info=level == "DEBUG")
                return 1
        return 0


def _add_common_options(parser: CommandParser) -> None:
    group = parser.add_argument_group("options of every command")
    group.add_argument(
        "--force", action="store_true", help="Replace the results of an earlier run."
    )
    group.add_argument(
        "--log_level",
        type=str.upper,
        choices=LOG_LEVELS,
        default="INFO",
        metavar="LEVEL",
        help="How much to say: DEBUG, INFO, WARNING or ERROR (default: INFO).",
    )
    group.add_argument("--log_file", metavar="FILE", help="Also append the messages to this file.")
    group.add_argument(
        "--version", action="version", version=f"dipy_xst {__version__}", help="Show the version."
    )
    group.add_argument("-h", "--help", action="help", help="Show this help.")


class _Formatter(logging.Formatter):
    """Progress is plain text; only what needs attention carries a label."""

    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        if record.levelno >= logging.ERROR:
            return f"ERROR: {text}"
        return text if record.levelno == logging.INFO else f"{record.levelname}: {text}"


@contextlib.contextmanager
def _logging_to(handler: logging.Handler, level: str) -> Iterator[None]:
    package = logging.getLogger("dipy_xst")
    previous = package.level
    handler.setFormatter(_Formatter())
    package.addHandler(handler)
    package.setLevel(level)
    try:
        yield
    finally:
        package.setLevel(previous)
        package.removeHandler(handler)
        handler.close()


def _one_line(error: Exception) -> str:
    text = str(error)
    if isinstance(error, MemoryError):
        text = f"out of memory. {text}"
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return " ".join(text.strip().splitlines())
