"""Print the peak bytes of a command: ``python benchmarks/peak_memory.py COMMAND ...``.

While it has forked copies of itself, their memory is added twice a second. What they share counts
once.
"""

import contextlib
import re
import resource
import subprocess
import sys
import threading
import time
from pathlib import Path


def with_copies(pid):
    """The bytes of a process and its children together, or 0 if it has none."""
    with contextlib.suppress(OSError):  # one has ended, or this is not Linux
        if copies := Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            text = "".join(Path(f"/proc/{p}/smaps_rollup").read_text() for p in (pid, *copies))
            return 1024 * sum(map(int, re.findall(r"^Pss: +(\d+)", text, re.MULTILINE)))
    return 0


def watch(pid, peaks):
    while True:
        peaks.append(with_copies(pid))
        time.sleep(0.5)


if __name__ == "__main__":
    process, peaks = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL), []
    threading.Thread(target=watch, args=(process.pid, peaks), daemon=True).start()
    if process.wait():
        sys.exit(process.returncode)
    alone = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(max(alone * (1 if sys.platform == "darwin" else 1024), *peaks))
