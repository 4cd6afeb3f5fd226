"""The build's first step for a kernel: ``_translate.py SOURCE.py OUTPUT.cpp``."""

import re
import subprocess
import sys
from pathlib import Path

OPTIONS = [
    # Every array is made in Python, so a write never changes its type. Left to infer that it
    # might, the C++ compiler does not finish.
    *("--config", "typing.max_interprocedural_combiner=0"),
    # The other passes are slow, add nothing to scalar code, and one (inlining) fails on it.
    *("-p", "pythran.optimizations.ConstantFolding"),
    *("-p", "pythran.optimizations.RemoveDeadFunctions"),
]

# "# omp simd" marks a loop whose iterations are independent. As OpenMP, gcc gives each lane its
# own copy of Pythran's temporaries in memory, and then cannot vectorise the loop.
INDEPENDENT = """
#if defined(__clang__)
#pragma clang loop vectorize(assume_safety)
#elif defined(__GNUC__)
#pragma GCC ivdep
#endif
"""

# Pythran spells a variable's type as a long chain of typedefs, and gcc expands the whole chain at
# each use. Held in a struct, a link is expanded once, and the kernel compiles in a third the time.
TYPEDEF = re.compile(r"typedef (.+) (__type\d+);")
HELD = r"struct \2_ { typedef \1 held; }; typedef typename \2_::held \2;"

if __name__ == "__main__":
    source, output = sys.argv[1:]
    command = [sys.executable, "-m", "pythran.run", "-E", source, "-o", output, *OPTIONS]
    subprocess.run(command, check=True)
    code = TYPEDEF.sub(HELD, Path(output).read_text(encoding="utf-8"))
    Path(output).write_text(code.replace("#pragma omp simd\n", INDEPENDENT), encoding="utf-8")
