"""Whole calls of the moment method from u = 0, beside the release 9690dd6. Each runs in a new process, on one thread.

Usage: moments.py [--quick] [--alone] [CASE...]
  CASE      Any of the names below. By default all but swift-hohenberg-3600, which takes 22 GB and hours.
  --quick   Tiny sizes, to see that the script works.
  --alone   Leave the release out.
"""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
import warnings
from contextlib import redirect_stdout
from dataclasses import dataclass

import numpy as np
from harness import ROOT, child_arguments, header, in_fresh_process, peak_memory, row, timed

RELEASE = "9690dd6"


@dataclass
class Line:
    """The warm-up and --quick take the ``tiny`` size. The time is the least of the repeats."""

    kind: str
    size: int
    tiny: int
    repeats: int = 1
    released: bool = True
    verbose: bool = False


PEERS = {
    "two-well": Line("two-well", 50, 6, 3),
    "1d-order-3": Line("1d-order-3", 32, 4, 3),
    "1d-order-4": Line("1d-order-4", 32, 4, 3),
}
LINES = PEERS | {
    "allen-cahn-128": Line("allen-cahn", 128, 6),
    "vortex-32": Line("vortex", 32, 4),
    "vortex-64": Line("vortex", 64, 4, released=False),
    "magnet-12": Line("magnet", 12, 3),
    "magnet-16": Line("magnet", 16, 3),
    "swift-hohenberg-1600": Line("swift-hohenberg", 20, 2),
    "swift-hohenberg-3600": Line("swift-hohenberg", 30, 2, released=False, verbose=True),
}


def statement(kind, size):
    """The positional and the named arguments of `minimize`."""
    import problems
    import real_energies

    import fe_sos

    def unpacked(case, bounds=None):
        return (case.J, case.u, case.bcs), {"bounds": bounds or case.bounds, "constraints": case.constraints}

    return {
        "two-well": lambda: (problems.two_well(size), {"bounds": size, "order": 2}),
        "1d-order-3": lambda: (problems.swift_hohenberg_1d(1, size), {"bounds": 2, "order": 3}),
        "1d-order-4": lambda: (problems.swift_hohenberg_1d(2, size), {"bounds": 1, "order": 4}),
        "allen-cahn": lambda: unpacked(real_energies.allen_cahn(size, 0.05)),
        "vortex": lambda: unpacked(real_energies.vortex(size, 0.1)),
        "magnet": lambda: unpacked(real_energies.magnet(size), 1.0),
        "swift-hohenberg": lambda: (problems.swift_hohenberg_2d(size), {"bounds": fe_sos.Ball(4)}),
    }[kind]()


def measure(checkout, name, size):
    sys.path.insert(0, checkout)
    import fe_sos

    assert fe_sos.__file__.startswith(checkout), fe_sos.__file__
    warnings.simplefilter("ignore")
    line = LINES[name]
    method = {"method": "moments"} if checkout == str(ROOT) else {}  # the release has no other

    def call(size):
        arguments, options = statement(line.kind, size)
        return timed(lambda: fe_sos.minimize(*arguments, **method, **options, verbose=line.verbose))

    call(line.tiny)  # compiles the kernels
    try:
        seconds, result = min((call(int(size)) for _ in range(line.repeats)), key=lambda run: run[0])
    except fe_sos.InputError as error:
        print(error, file=sys.stderr)
        return {"seconds": np.nan, "cells": ["refused", "", "", "", "", ""]}
    bounds = f"{result.lower_bound:.9g}", f"{result.upper_bound:.9g}"
    cells = result.status, *bounds, result.iterations, f"{seconds:.2f}", f"{peak_memory() / 1e9:.1f}"
    return {"seconds": seconds, "cells": cells}


def unpack_release(folder):
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE, "fe_sos"], stdout=subprocess.PIPE, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)


def main(names, quick, alone):
    header("case", "version", "status", "lower bound", "upper bound", "iterations", "time, s", "peak GB", "speed-up")
    gains = {}
    with tempfile.TemporaryDirectory() as release:
        if not alone:
            unpack_release(release)
        for name in names:
            size, before = LINES[name].tiny if quick else LINES[name].size, None
            if LINES[name].released and not alone:
                before = in_fresh_process(__file__, release, name, size)
                row(name, RELEASE, *before["cells"], "")
            now = in_fresh_process(__file__, ROOT, name, size)
            if before:
                gains[name] = before["seconds"] / now["seconds"]
            row(name, "this", *now["cells"], f"{gains[name]:.2f}" if before else "")
    if set(PEERS) <= set(gains):
        mean = np.exp(np.mean(np.log([gains[name] for name in PEERS])))
        print(f"\nThe cases of peers.py are {mean:.2f} times as fast in the geometric mean.")


if __name__ == "__main__":
    if arguments := child_arguments():
        with redirect_stdout(sys.stderr):
            figures = measure(*arguments)
        print(json.dumps(figures))
    else:
        chosen = [word for word in sys.argv[1:] if word not in ("--quick", "--alone")]
        if not set(chosen) <= set(LINES):
            sys.exit(f"{__doc__}\nCases: {', '.join(LINES)}")
        main(chosen or list(LINES)[:-1], "--quick" in sys.argv, "--alone" in sys.argv)
