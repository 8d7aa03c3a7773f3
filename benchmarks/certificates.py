"""Checking a certificate against solving, for the two-well problem.

Checking should take at most 10 times the solve, and grow no faster. Usage: certificates.py [SCALE], where a scale
below 1 shrinks the meshes.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import header, row, timed

SCALE = float(sys.argv.pop(1)) if len(sys.argv) > 1 else 1.0  # PETSc would read it

from problems import two_well  # noqa: E402

import fe_sos  # noqa: E402

SIZES = {"moments": (12, 25, 50), "curvature": (50, 100, 200)}


def measure(method, k, path):
    J, u, bc = two_well(k)

    def solve(**options):
        return fe_sos.minimize(J, u.assign(0), bc, bounds=20.0, method=method, **options)

    result = solve(certificate=path)  # also compiles the kernels
    solving, checking = timed(solve, 2)[0], timed(lambda: fe_sos.check.read(path).check())
    loss = (result.lower_bound - float(checking[1][0])) / abs(result.upper_bound)
    figures = f"{solving:.2f}", f"{result.timings['export']:.2f}", f"{checking[0]:.2f}", f"{checking[0] / solving:.1f}"
    row(method, k, *figures, f"{path.stat().st_size / 1e6:.1f}", f"{loss:.0e}")
    return solving, checking[0]


header("Method", "k", "Solve, s", "Export, s", "Check, s", "Check / solve", "File, MB", "Loss of the bound")
growth = []
with tempfile.TemporaryDirectory() as folder:
    for method, sizes in SIZES.items():
        sizes = [max(round(SCALE * k), 2) for k in sizes]
        times = np.array([measure(method, k, Path(folder) / "proof.npz") for k in sizes])
        solve, check = np.log(times[-1] / times[-2]) / np.log((sizes[-1] / sizes[-2]) ** 2)
        growth.append(f"With {method}, the solve grows like cells^{solve:.2f}, and the check like cells^{check:.2f}.")
print("", *growth, sep="\n")
