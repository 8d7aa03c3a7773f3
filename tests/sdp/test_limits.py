"""The solver against its surroundings: clocks, signals, memory limits, a damaged cache and other libraries."""

import ctypes
import itertools
import resource
import signal
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from fe_sos import InputError, sdp
from fe_sos._core import Interruption, _memory
from fe_sos.sdp._ipm import _fronts, _native, _ordering


def grid(side):
    """One inequality on the corners of each cell of a cube."""
    nodes = np.arange(side**3).reshape((side,) * 3)
    corners = [nodes[i : side - 1 + i, j : side - 1 + j, k : side - 1 + k].ravel() for i, j, k in np.ndindex(2, 2, 2)]
    blocks = np.column_stack([np.ones(16), np.vstack([np.eye(8), -np.eye(8)])])[:, :, None, None]
    return sdp.BlockSDP(np.ones(side**3), (sdp.dense_family(np.column_stack(corners), *blocks),))


def test_the_time_limit_holds_while_ordering():
    problem = grid(16)
    solution = sdp.solve(problem, solver_parameters={"time_limit": 1e-6})
    assert (solution.status, solution.statistics["factor_flops"]) == ("time limit", 0)
    assert sdp.prove_lower_bound(problem, solution, radius=1.0) <= -(16**3)


@pytest.mark.parametrize("look", [2, 4, 6])
def test_ctrl_c_holds_while_ordering(look, monkeypatch):
    check, looks = _ordering.check, itertools.count(1)

    def interrupted(stop):
        check(stop)
        if next(looks) == look:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(_ordering, "check", interrupted)
    monkeypatch.setattr(_ordering, "_FLOPS_WORTH_A_TRY", 0)
    solution = sdp.solve(grid(16))
    assert (solution.status, solution.statistics["factor_flops"]) == ("interrupted", 0)


def test_a_long_factorization_runs_in_stages(monkeypatch):
    monkeypatch.setattr(_fronts, "_FLOPS_PER_LOOK", 1e4)
    assert sdp.solve(grid(7)).objective == pytest.approx(-(7**3))
    factor = _fronts.Factorization.factor
    monkeypatch.setattr(_fronts.Factorization, "factor", lambda *a: signal.raise_signal(signal.SIGINT) or factor(*a))
    solution = sdp.solve(grid(7))
    assert (solution.status, solution.iterations) == ("interrupted", 0)


def test_ctrl_c_in_scs_reaches_the_loop_around_it(monkeypatch):
    scs = pytest.importorskip("scs")

    def solver(data, *_, **__):
        info = {"status_val": scs.SIGINT, "iter": -1}
        return SimpleNamespace(solve=lambda: {"info": info, "x": data["c"] * np.nan, "y": data["b"] * np.nan})

    monkeypatch.setattr(scs, "SCS", solver)
    with Interruption() as outer:
        assert sdp.solve(grid(2), "scs").status == "interrupted" and outer.requested


@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_the_memory_guard_sees_ulimit(kind, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda asked: (10**6 if asked == kind else resource.RLIM_INFINITY,) * 2)
    assert _memory.available_memory() < 1e6
    for limit in (None, 1e12):
        with pytest.raises(InputError, match="ulimit"):
            _memory.require_memory(2e6, "This", "", limit=limit)


@pytest.mark.parametrize("level", ["", "slurm/job", "slurm/job/step"])
@pytest.mark.parametrize(
    "line, folder, limit, used",
    [("0:", "", "memory.max", "anon"), ("4:cpu,memory", "memory", "memory.limit_in_bytes", "total_rss")],
)
def test_the_memory_guard_sees_nested_control_groups(line, folder, limit, used, level, tmp_path, monkeypatch):
    for name in ("self", f"{folder or '.'}/slurm/job/step"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "self/cgroup").write_text(f"9:pids:/other\n{line}:/slurm/job/step\n")
    (tmp_path / folder / "slurm" / limit).write_text("max\n")
    (tmp_path / folder / level / limit).write_text("5000\n")
    (tmp_path / folder / level / "memory.stat").write_text(f"file 7\n{used} 1000\n")
    monkeypatch.setattr(_memory, "_PROC", tmp_path)
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    assert _memory.available_memory() == 4000


@pytest.mark.parametrize("damage", [lambda code: code[:4096], lambda code: code[:4096].ljust(len(code), b"\0")])
def test_a_damaged_kernel_is_compiled_again(damage, tmp_path, monkeypatch):
    monkeypatch.setenv("FE_SOS_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(_native, "Kernels", lambda path: path)  # a loaded file must not be overwritten
    path = _native.kernels.__wrapped__("trees.c")
    path.write_bytes(broken := damage(path.read_bytes()))
    assert _native.kernels.__wrapped__("trees.c").read_bytes() != broken and _native._is_whole(path)


@pytest.mark.parametrize("integer", ["int32_t", "int64_t"])
def test_the_width_of_a_blas_is_found_and_the_kernels_take_it(integer, tmp_path):
    (tmp_path / "dot.c").write_text(f"#include <stdint.h>\ndouble dot({integer} *n) {{ return *n > 0; }}")
    subprocess.run(["cc", "-shared", "-fPIC", "dot.c", "-o", "dot.so"], cwd=tmp_path, check=True)
    assert _native._blas_integer(ctypes.cast(ctypes.CDLL(tmp_path / "dot.so").dot, ctypes.c_void_p).value) == integer
    flags = "-fsyntax-only", "-Werror=incompatible-pointer-types", "-DUSE_BLAS", f"-DBLAS_INT={integer}"
    subprocess.run(["cc", *flags, "blocks.c", "fronts.c"], cwd=_native._SOURCES, check=True)


@pytest.mark.parametrize("small", [0, 2], ids=["mumps", "lapack"])
def test_a_factorization_of_the_interface_after_a_failed_one(monkeypatch, small):
    pytest.importorskip("firedrake")
    from mpi4py import MPI

    from fe_sos._core import Sharing, Team
    from fe_sos.sdp._ipm._interface import InterfaceSystem

    monkeypatch.setattr("fe_sos.sdp._ipm._interface._SMALL", small)
    system = InterfaceSystem(Sharing(Team(MPI.COMM_SELF), np.arange(2), np.arange(2), interface_size=2), 0)
    assert system.factor(np.array([[1024.0, 1024.0], [0.0, 1024.0]]), np.ones(2))  # the first shift is lost to rounding
    assert system.factor(np.array([[2.0, 1.0], [0.0, 2.0]]), np.ones(2))
    assert system.solve(np.array([3.0, 3.0])) == pytest.approx([1, 1])
    system.close()
