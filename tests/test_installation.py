"""The package as pip installs it, used outside the checkout."""

import importlib.metadata
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from mpi_jobs import mpi_environment

import fe_sos

ROOT = Path(__file__).resolve().parent.parent
OFFLINE = ("--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir")
SOURCES = {".py", ".c", ".h", ".typed"}
README_EXAMPLE = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]

MOMENTS = """
from firedrake import *
import fe_sos

V = FunctionSpace(UnitSquareMesh(10, 10), "CG", 1)
u = Function(V)
J = (0.01 * inner(grad(u), grad(u)) + (u + 1) ** 2 * (u - 2) ** 2) * dx
result = fe_sos.minimize(J, u, DirichletBC(V, 0, "on_boundary"), bounds=10, method="moments")
print(result.certified, result.lower_bound, result.upper_bound, assemble(J))
"""

# Only the packages that come with Firedrake are hidden.
WITHOUT_FIREDRAKE = """
import sys
sys.modules.update(dict.fromkeys("firedrake ufl finat FIAT pyop2 tsfc petsc4py slepc4py petsctools mpi4py".split()))
import fe_sos
"""


def call(*command, **options):
    run = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository with the package as it is now, committed or not."""
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(ROOT / "fe_sos", folder / "fe_sos", ignore=shutil.ignore_patterns("__pycache__"))
    for file in filter(Path.is_file, ROOT.iterdir()):
        if file.name != ".git":
            shutil.copy(file, folder)
    environment = {"PATH": os.environ["PATH"], "HOME": str(folder)}
    for command in (["init"], ["add", "."], ["commit", "-m", "Package"]):
        call("git", "-c", "user.name=test", "-c", "user.email=test@example.org", *command, cwd=folder, env=environment)
    return folder


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    source = f"git+{repository.as_uri()}"
    if request.param == "wheel":
        call(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", folder, repository, cwd=folder)
        (source,) = folder.glob("*.whl")
    call(sys.executable, "-m", "pip", "install", *OFFLINE, "--target", folder / "site", source, cwd=folder)
    return folder / "site"


@pytest.fixture
def python(installed, cache, tmp_path):
    """Run a script that can see the installed package, but not the checkout."""
    kept = [path for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path and Path(path) != ROOT]
    environment = mpi_environment() | {
        "PYTHONPATH": os.pathsep.join([str(installed), *kept]),
        "FE_SOS_CACHE_DIR": str(cache),
    }
    check = f"\nassert fe_sos.__path__ == [{str(installed / 'fe_sos')!r}]"
    return lambda script: call(sys.executable, "-c", script + check, cwd=tmp_path, env=environment)


def test_every_source_is_shipped(repository, installed):
    shipped, sources = (
        {path.relative_to(root) for path in root.glob("fe_sos/**/*") if path.suffix in SOURCES}
        for root in (installed, repository)
    )
    assert shipped == sources
    assert {path.suffix for path in shipped} == SOURCES


def test_version_and_licence_are_shipped(installed):
    (package,) = importlib.metadata.distributions(path=[str(installed)])
    cited = re.search(r"^version: (.*)", (ROOT / "CITATION.cff").read_text(), re.MULTILINE)[1]
    assert package.version == fe_sos.__version__ == cited
    assert "LICENSE" in {file.name for file in package.files}


@pytest.mark.skipif(importlib.util.find_spec("firedrake") is None, reason="Firedrake is not installed")
def test_readme_example_and_compiled_kernels(python, cache):
    output = python(README_EXAMPLE + MOMENTS)
    assert "Minimum certified: [55.158" in output
    certified, *energies = output.splitlines()[-1].split()
    lower, upper, assembled = map(float, energies)
    assert certified == "True"
    assert [upper, assembled] == pytest.approx([1.013559] * 2, abs=1e-6)
    assert upper * (1 - 1e-5) <= lower <= upper
    assert list(cache.rglob("*.so"))


def test_what_works_without_firedrake(python):
    script = f"""
import fe_sos.sdp
from fe_sos.hilbert import branch_and_lift
from fe_sos.scm import load
print(fe_sos.sdp.solve(fe_sos.sdp.read_sdpa({str(ROOT / "tests/sdp/data/format-1.dat-s")!r})).objective)
try:
    fe_sos.minimize
except ImportError as error:
    print(error)
"""
    objective, message = python(WITHOUT_FIREDRAKE + script).split("\n", 1)
    assert float(objective) == pytest.approx(0.1 + 2 + 1 / 2, abs=1e-6)
    assert "Firedrake" in message


@pytest.mark.parametrize("package", ["inequalities", "timevarying", "minimization"])
def test_a_package_says_that_it_needs_firedrake(python, package):
    script = f"try:\n    import fe_sos.{package}\nexcept ImportError as error:\n    print(error)"
    assert python(WITHOUT_FIREDRAKE + script).startswith(f"fe_sos.{package} needs Firedrake, which is not installed.")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["minimize", "Ball", "scm.ParametricLMI", "inequalities", "timevarying"])
def test_options_arrive_when_fe_sos_is_imported_first(name):
    script = f"import fe_sos; fe_sos.{name}; from firedrake import PETSc; assert PETSc.Options().getInt('mine') == 3"
    subprocess.run([sys.executable, "-c", script, "-mine", "3"], env=mpi_environment(), check=True, timeout=200)
