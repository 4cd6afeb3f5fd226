"""How well MRtrix's iFOD2 repeats, from the same mask and regions as dipy_xst_cst.

    python benchmarks/ifod2.py FOLDER

FOLDER holds the runs of repeatability.py. MRtrix has its defaults but for the order of the fit,
which suits 20 directions. Its tract is scored as it comes, and after our trimming and pruning.
"""

import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from common import print_table
from repeatability import AGREEMENT, agreement_row, compare
from rescans import SETS, SIDES, Run

from dipy_xst import io
from dipy_xst.analysis.selection import subset
from dipy_xst.bundles import Drawings, load_bundle
from dipy_xst.bundles.extraction.course import Course
from dipy_xst.bundles.extraction.evidence import gather_evidence
from dipy_xst.bundles.extraction.extract import sort_streamlines
from dipy_xst.bundles.extraction.weighing import groups_of, weigh
from dipy_xst.prepare.prepared import PreparedScan

CST = load_bundle("cst")
SEEDS = 60_000  # in each capsule: about as many as we use for a side


def track(scan: Path, seeds: int = SEEDS) -> None:
    read = "dwi.nii.gz {} -fslgrad dwi.bvec dwi.bval -mask cst/regions/brain.nii.gz"
    commands = [
        f"dwi2response fa {read.format('response.txt')}",
        f"dwi2fod csd {read.format('response.txt fod.mif')} -lmax 6",
        *(
            f"tckgen fod.mif ifod2_{side}.tck -seeds {seeds} -select 0"
            f" -mask cst/regions/brain.nii.gz -seed_image cst/regions/capsule_{side}.nii.gz"
            f" -include cst/regions/peduncle_{side}.nii.gz -include cst/regions/strip_{side}.nii.gz"
            for side in SIDES
        ),
    ]
    for command in commands:
        subprocess.run([*command.split(), "-force", "-quiet"], cwd=scan, check=True)


@cache
def parts(scan: Path, side: str, pruned: bool) -> dict:
    regions = {n: io.read_region(scan / f"cst/regions/{n}_{side}.nii.gz") for n in CST.placed}
    prepared = PreparedScan.load(scan / "cst/prepared.npz")
    course = Course(CST, side, regions, prepared.template)
    found = io.load_tractogram(scan / f"ifod2_{side}.tck")[0]
    lines, joins = course.follow(found, trim_end=pruned)
    if pruned:
        lines = subset(lines, joins)
        fibres = gather_evidence(prepared, Drawings()).fibres
        lines, _, joins, *_ = weigh(lines, groups_of(lines, course), course, fibres)
    return sort_streamlines(lines if pruned else found, joins, course)


@dataclass
class PeerRun(Run):
    pruned: bool = False

    def lines(self, side: str, part: str = "whole") -> list:
        return list(parts(self.scan, side, self.pruned)[part].streamlines)


if __name__ == "__main__":
    scans = [Path(sys.argv[1], "prisma", Path(name).name) for name in SETS["prisma"]]
    for scan in scans:
        track(scan)
    rows = (
        agreement_row(title, compare([PeerRun(scan, pruned=pruned) for scan in scans]))
        for title, pruned in (("iFOD2", False), ("iFOD2, trimmed and pruned as ours", True))
    )
    print_table(AGREEMENT, rows)
