"""Checking a certificate against solving, for the two-well problem.

Checking should take at most 10 times the solve, and grow no faster. Each exponent is that of the time against the
number of cells, from the row above. Usage: certificates.py [SCALE] [--large]. A scale below 1 shrinks the meshes.
--large adds curvature with k = 800, which takes up to 10 GB and 7 minutes more.
"""

import math
import sys
import tempfile
from pathlib import Path

from harness import header, row, timed

ARGUMENTS, sys.argv[1:] = sys.argv[1:], []  # PETSc would read them

from problems import two_well  # noqa: E402

import fe_sos  # noqa: E402

SCALE = float(next((word for word in ARGUMENTS if word != "--large"), 1))
SIZES = {"moments": [25, 50, 100], "curvature": [100, 200, 400] + [800] * ("--large" in ARGUMENTS)}
REPEATS = 2


def measure(method, k, path):
    """The seconds of the solve, the export and the check, and the share of the bound that the check loses."""
    J, u, bc = two_well(k)

    def solve(**options):
        return fe_sos.minimize(J, u.assign(0), bc, bounds=20.0, method=method, **options)

    result = solve(certificate=path)  # also compiles the kernels
    solving, _ = timed(solve, REPEATS)
    checking, (lower, _) = timed(lambda: fe_sos.check.read(path).check(), REPEATS)
    return solving, result.timings["export"], checking, (result.lower_bound - float(lower)) / abs(result.upper_bound)


times = "Solve, s", "Export, s", "Check, s", "Check / solve"
header("Method", "k", *times, "Exponent of the solve", "Exponent of the check", "File, MB", "Loss of the bound")
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "proof.npz"
    for method, sizes in SIZES.items():
        earlier = None
        for k in sorted({max(round(SCALE * k), 2) for k in sizes}):
            solving, export, checking, loss = measure(method, k, path)
            exponents = ["", ""]
            if earlier:
                cells, *ratios = (now / then for now, then in zip((k**2, solving, checking), earlier, strict=True))
                exponents = [f"{math.log(ratio, cells):.2f}" for ratio in ratios]
            figures = f"{solving:.2f}", f"{export:.2f}", f"{checking:.2f}", f"{checking / solving:.1f}", *exponents
            row(method, k, *figures, f"{path.stat().st_size / 1e6:.1f}", f"{loss:.0e}")
            earlier = k**2, solving, checking
