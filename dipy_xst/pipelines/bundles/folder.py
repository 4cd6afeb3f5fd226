"""The output folder: a new set of files takes the place of the old set, whole or not at all."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from dipy_xst import io
from dipy_xst.bundles import BundleOptions
from dipy_xst.pipelines.bundles.inputs import region_specs
from dipy_xst.pipelines.bundles.outputs import earlier_names

WORK_PREFIX = ".partial-cst-"


def check_folder(
    dwi: str | Path, out_dir: Path, names: Sequence[str], options: BundleOptions, force: bool
) -> None:
    """Raise `ValueError` unless `names` can be written without harming the run's own input."""
    io.check_outputs([out_dir / name for name in reversed(names)], force=force)
    check_inputs_kept(dwi, [out_dir / name for name in {*names, *earlier_names(out_dir)}], options)


def check_inputs_kept(dwi: str | Path, outputs: Iterable[Path], options: BundleOptions) -> None:
    """Raise `ValueError` if one of the `outputs` is an input."""
    regions = [path for spec in region_specs(options) for path in io.region_files(spec)]
    scans = [dwi, options.bvals, options.bvecs, *(file for run in options.runs for file in run)]
    replaced = {path.resolve() for path in outputs}
    for path in filter(None, (*scans, options.t1, options.reverse, *regions)):
        if Path(path).resolve() in replaced:
            raise ValueError(f"{path}: is an input, but this run would replace it; move it first")


@contextlib.contextmanager
def replacing(out_dir: Path, names: Sequence[str], stale: set[str]) -> Iterator[Path]:
    """Give a folder to write `names` in, and move them to `out_dir` if the block succeeds.

    The `stale` files are then removed. The last name tells that a folder is whole.
    """
    out_dir.mkdir(parents=True, exist_ok=True)
    work = Path(tempfile.mkdtemp(prefix=WORK_PREFIX, dir=out_dir))
    try:
        yield work / "new"
        # It leaves first and arrives last.
        old = dict.fromkeys([names[-1], *names, *stale])
        moves = [(out_dir / n, work / "old" / n) for n in old if (out_dir / n).exists()]
        _move_all(moves + [(work / "new" / name, out_dir / name) for name in names])
        for left_by_a_killed_run in out_dir.glob(f"{WORK_PREFIX}*"):
            shutil.rmtree(left_by_a_killed_run, ignore_errors=True)
    finally:
        shutil.rmtree(work, ignore_errors=True)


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
