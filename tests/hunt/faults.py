"""Small faults in the proofs, to show that the hunt can fail. Each is planted alone, in a copy of the package."""

import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from hunt.cases import draw
from hunt.workers import Worker
from mpi_jobs import TESTS

PACKAGE = TESTS.parent / "fe_sos"
_MOST_PROBLEMS = 1000  # for one fault: as many as each method gets in a full hunt


class Fault(NamedTuple):
    """Replace ``right``, which stands once in the files that match ``files``, by ``wrong``."""

    method: str
    effect: str
    files: str
    right: str
    wrong: str

    def place(self, package=PACKAGE):
        paths = [path for path in package.glob(self.files) for _ in range(path.read_text().count(self.right))]
        if len(paths) != 1:
            raise LookupError(f"{self.right!r} stands {len(paths)} times in {self.files}. Update it in {__file__}.")
        return paths[0]


FAULTS = (
    Fault("sdp", "a sum is rounded up, not down", "sdp/*.py", "sum(terms) - 64", "sum(terms) + 64"),
    Fault("sdp", "the dual residual is not charged", "sdp/*.py", "(dual.constant, -charge)", "(dual.constant)"),
    Fault("moments", "a clique's loss is forgotten", "moments/**/*.py", "np.minimum(least, 0).sum()", "0"),
    Fault("curvature", "the step's gain is forgotten", "minimization/**/*.py", "between(least.bound,", "between(0.0,"),
    Fault("scm", "the wrong corner of the box is charged", "scm/**/*.py", "self._box).min(", "self._box).max("),
    Fault("scm", "the cost's constant is rounded up", "scm/**/*.py", "offset - (2 *", "offset + (2 *"),
    Fault("inequalities", "the dual residual is not charged", "inequalities/**/*.py", "- charge(weights, radius)", ""),
    Fault("inequalities", "a tail pays too little", "inequalities/**/*.py", "steps, steps) ** 2", "steps, steps) ** 3"),
    Fault("timevarying", "a slope loses its absolute value", "timevarying/**/*.py", "+= abs(slope)", "+= slope"),
    Fault("hilbert", "the tail's concavity is forgotten", "hilbert/**/*.py", " - curvatures.min(initial=0)", ""),
)


def all_caught(seed, methods, jobs):
    chosen, missed = [fault for fault in FAULTS if fault.method in methods], 0
    print("| method | fault | caught by problem | what it showed |\n|---|---|---|---|", flush=True)
    with Worker() as sound, ThreadPoolExecutor(1) as queue, ThreadPoolExecutor(jobs) as pool:

        def passes(case):
            return queue.submit(sound, case).result().verdict in ("certified", "open")

        for fault, found in zip(chosen, pool.map(lambda fault: catch(fault, seed, passes), chosen), strict=True):
            missed += found is None
            number, detail = found or ("MISSED", "")
            print(f"| {fault.method} | {fault.effect} | {number} | {detail} |", flush=True)
    print(f"\nCaught {len(chosen) - missed} of {len(chosen)}.")
    return not missed


def catch(fault, seed, passes):
    """The first problem whose answer is false with the fault and true without it. A crash does not count."""
    with tempfile.TemporaryDirectory() as root, Worker(root=root) as faulty:
        path = fault.place(shutil.copytree(PACKAGE, Path(root) / "fe_sos"))
        path.write_text(path.read_text().replace(fault.right, fault.wrong))
        for number in range(_MOST_PROBLEMS):
            case = draw(seed, fault.method, number)
            if (outcome := faulty(case)).verdict == "false" and passes(case):
                return number, outcome.detail
    return None
