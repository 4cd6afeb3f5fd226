"""An output folder: a new set of files takes the place of the old set, whole or not at all."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

WORK_PREFIX = ".partial-cst-"


def check_inputs_kept(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Raise `ValueError` if one of the `outputs` is among the `inputs`."""
    replaced = {path.resolve() for path in outputs}
    for path in inputs:
        if path.resolve() in replaced:
            raise ValueError(f"{path}: is an input, but this run would replace it; move it first")


@contextlib.contextmanager
def replacing(
    out_dir: Path, names: Sequence[str], stale: set[str], *, force: bool
) -> Iterator[Path]:
    """Give a folder to write `names` in, and move them to `out_dir` if the block succeeds.

    The `stale` files are then removed. The last name tells that a folder is whole. Without `force`,
    a job is refused if another has written that one in the meantime.
    """
    out_dir.mkdir(parents=True, exist_ok=True)
    work, last = Path(tempfile.mkdtemp(prefix=WORK_PREFIX, dir=out_dir)), None
    try:
        try:
            yield work / "new"
        except OSError:
            # A job that finishes clears away the work of any other.
            if force or work.exists():
                raise
        # The last name leaves first and arrives last.
        old = dict.fromkeys([names[-1], *names, *stale])
        if not force:
            last = _claimed(out_dir / names[-1])
            del old[names[-1]]
        moves = [(out_dir / n, work / "old" / n) for n in old if (out_dir / n).exists()]
        _move_all(moves + [(work / "new" / name, out_dir / name) for name in names])
        last = None
        for left_by_a_killed_run in out_dir.glob(f"{WORK_PREFIX}*"):
            shutil.rmtree(left_by_a_killed_run, ignore_errors=True)
    finally:
        if last:
            last.unlink(missing_ok=True)
        shutil.rmtree(work, ignore_errors=True)


def _claimed(path: Path) -> Path:
    """Of any number of processes, only one can make the file."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise ValueError(
            f"{path}: another run has written it since this one began, and is kept: "
            "choose another folder, or add --force to replace it"
        ) from None
    return path


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Make every move, or undo those that were made."""
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            shutil.move(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if target.exists() and not source.exists():
                shutil.move(target, source)
        raise
