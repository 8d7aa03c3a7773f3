"""Which problems are drawn, how one is tried, and how a failure is shrunk.

A family is a function of a seed and of choices. The default of each choice lists its values, the simplest first. The
function states a problem, solves it, raises `Wrong` at a false claim, and returns whether the answer was certified.
"""

import inspect
import random
import time
import traceback
import warnings
from typing import NamedTuple

from hunt import controls, energies, operators, sdps, thresholds, trajectories
from hunt.judge import Wrong

from fe_sos import InputError, SolverError

FAILURES = ("false", "crash", "hang")
_OWN_CHECKS = ("cannot be trusted", "are wrong")  # errors by which fe_sos says that it caught a false bound of its own
_IPM = {"solver": ("ipm",)}
_NO_SDP = _IPM | {"iterations": (None,)}
_CUT = _IPM | {"cuts": ((0.5,), (0.25,))}


class Family(NamedTuple):
    """``narrowed`` replaces some lists of choices, and ``on_two_ranks`` more of them, or is None if it is serial."""

    function: object
    weight: int
    narrowed: dict = {}
    on_two_ranks: dict | None = None

    def choices(self, ranks):
        listed = {name: p.default for name, p in inspect.signature(self.function).parameters.items() if name != "seed"}
        return listed | self.narrowed | (self.on_two_ranks if ranks > 1 else {})


_CURVATURE = _NO_SDP | {
    "method": ("curvature",) * 5 + ("verify",),
    "space": energies.SPACES,
    "box": (None, None, 3, 1000),
}
_MOMENTS = {"method": ("moments",), "potential": ("well", "cubic", "sextic"), "bounds": ((-3, 3), (-0.5, 2), (0.25, 3))}
METHODS = {
    "moments": [
        Family(energies.planted_wells, 3, {}, _IPM | {"condition": ("free", "dirichlet", "bound")}),
        Family(energies.uniform_potential, 1, _MOMENTS | {"iterations": energies.ITERATIONS}, {}),
    ],
    "curvature": [Family(energies.planted_wells, 2, _CURVATURE, {}), Family(energies.uniform_potential, 1, {}, {})],
    "scm": [
        Family(operators.least_cost, 4, {}, {}),
        Family(operators.planted_coercivity, 2, {}, {}),
        Family(operators.assembled_coercivity, 1, {}, {}),
    ],
    "inequalities": [
        Family(thresholds.classical, 4, {}, _IPM),
        Family(thresholds.ground_state, 4),
        Family(thresholds.side_constraints, 3),
        Family(thresholds.membrane, 1, {}, {}),
    ],
    "timevarying": [Family(trajectories.bang_bang, 2, {}, _CUT), Family(trajectories.moving_lmi, 1, {}, _CUT)],
    "hilbert": [
        Family(controls.planted_kernels, 16),
        Family(controls.smooth_kernels, 1),
        Family(controls.monotone_ode, 1),
        Family(controls.loaded_string, 2, {}, _IPM),
    ],
    "sdp": [Family(sdps.block_sdp, 1)],
}


class Case(NamedTuple):
    method: str
    number: int
    position: int  # of its family among the method's
    arguments: dict
    ranks: int

    @property
    def family(self):
        return METHODS[self.method][self.position]

    def __str__(self):
        return f"{self.method} problem {self.number}" + f" on {self.ranks} ranks" * (self.ranks > 1)


class Outcome(NamedTuple):
    verdict: str  # "certified", "open", "refused", or one of FAILURES
    detail: str = ""
    seconds: float = 0.0


def draw(seed, method, number, two_ranks=0.0):
    """The same three arguments give the same problem, whatever else is hunted. ``two_ranks`` is a share."""
    generator, families = random.Random(f"{seed} {method} {number}"), METHODS[method]
    (position,) = generator.choices(range(len(families)), [family.weight for family in families])
    ranks = 2 if generator.random() < two_ranks and families[position].on_two_ranks is not None else 1
    arguments = {name: generator.choice(values) for name, values in families[position].choices(ranks).items()}
    return Case(method, number, position, {"seed": generator.randrange(10**6), **arguments}, ranks)


def attempt(case):
    start = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            verdict, detail = "certified" if case.family.function(**case.arguments) else "open", ""
    except Wrong as error:
        verdict, detail = "false", str(error)
    except (InputError, SolverError) as error:
        verdict, detail = "false" if any(words in str(error) for words in _OWN_CHECKS) else "refused", str(error)
    except Exception:
        verdict, detail = "crash", traceback.format_exc(-4)
    return Outcome(verdict, detail, time.process_time() - start)


def shrink(case, outcome, run):
    """Take the simplest value of each choice in turn, and keep it if ``run`` gives the same verdict."""
    simplest = {name: values[0] for name, values in case.family.choices(case.ranks).items()}
    for name, value in simplest.items() if outcome.verdict != "hang" else ():  # each try would take the whole limit
        if case.arguments[name] != value:
            simpler = case._replace(arguments=case.arguments | {name: value})
            if (again := run(simpler)).verdict == outcome.verdict:
                case, outcome = simpler, again
    return case, outcome
