"""./run and its scripts, with stand-ins for apt, pip and the compilers."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SITE = sysconfig.get_path("purelib", "venv", {"base": "."})

# Logs its calls, fails once where told to, and holds the build until the test opens the gate.
PIP = """
import os, sys, time
from pathlib import Path

home, call = Path(os.environ["HOME"]), " ".join(sys.argv[1:])
if call == "freeze":
    print((home / "frozen").read_text())
    sys.exit()
with open(home / "calls", "a") as log:
    print(call, file=log)
if os.environ.get("FAIL_AT", "\\0") in call:
    sys.exit(1)
if "helper==" in call:
    (home / "frozen").write_text(call)
for _ in range(1200):
    if not (home / "gate").exists():
        break
    time.sleep(0.05)
"""
SETUP = """
[options]
install_requires =
    {}
[options.extras_require]
dev =
benchmark = peer
"""
WHERE = ("python", "-c", "import fe_sos; print(fe_sos.__path__[0])")


class Machine:
    """A home folder and a PATH on which nothing real is installed."""

    def __init__(self, home):
        self.home = home
        self.cache = home / ".cache/fe_sos"
        self.environment = {"HOME": str(home), "PATH": f"{home}/bin:/usr/bin:/bin"}
        (home / "bin").mkdir()
        (home / "pip.py").write_text(PIP)
        (home / "calls").touch()
        (home / "frozen").touch()
        for name in ("dpkg", "gcc", "python"):
            self.tool(name, "exit 0")
        self.tool("apt-get", 'echo "apt-get $1" >> ~/calls')
        self.tool("sudo", 'exec "$@"')
        self.tool("python3", f'"{sys.executable}" -m venv --without-pip "$3" && cp ~/pip.py "$3/{SITE}"')

    def tool(self, name, body):
        path = self.home / "bin" / name
        path.write_text(f"#!/bin/sh\n{body}\n")
        path.chmod(0o755)

    def checkout(self, name="checkout", requirement="helper"):
        folder = self.home / name
        shutil.copytree(ROOT / "scripts", folder / "scripts")
        shutil.copy(ROOT / "run", folder)
        (folder / "fe_sos").mkdir()
        (folder / "fe_sos/__init__.py").touch()
        (folder / "setup.cfg").write_text(SETUP.format(requirement))
        return folder

    def start(self, checkout, *command, cwd=None, **variables):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        environment = self.environment | variables
        return subprocess.Popen([checkout / "run", *command], cwd=cwd or self.home, env=environment, text=True, **pipes)

    def run(self, checkout, *command, status=0, stdin="", **options):
        process = self.start(checkout, *command, **options)
        output, self.messages = process.communicate(stdin, timeout=120)
        assert process.returncode == status, self.messages
        return output.strip()

    def calls(self, word):
        return sum(word in line for line in (self.home / "calls").read_text().splitlines())

    def activate(self, *modules):
        """Put first on PATH an environment with these modules and a real pip that sees only local wheels."""
        prefix = self.home / "active"
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", prefix], check=True)
        (prefix / SITE / "pip").symlink_to(pytest.importorskip("pip").__path__[0])
        for module in modules:
            (prefix / SITE / f"{module}.py").touch()
        with zipfile.ZipFile(self.home / "helper-1-py3-none-any.whl", "w") as wheel:
            wheel.writestr("helper.py", "")
            wheel.writestr("helper-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: helper\nVersion: 1\n")
            wheel.writestr("helper-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
            wheel.writestr("helper-1.dist-info/RECORD", "")
        self.environment |= {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(self.home), "PIP_CONFIG_FILE": os.devnull}
        self.environment["PATH"] = f"{prefix}/bin:{self.environment['PATH']}"
        return prefix


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path.resolve())


def test_builds_once_and_says_so_first(machine):
    checkout = machine.checkout("a checkout")
    assert machine.run(checkout, "cat", stdin="only this") == "only this"
    assert machine.messages.index("25 minutes") < machine.messages.index("s] Debian packages")
    assert machine.run(checkout, "python", "-c", "import sys; print(sys.prefix)").startswith(str(machine.cache))
    machine.run(checkout, "sh", "-c", "exit 7", status=7)
    assert machine.messages == ""
    assert machine.calls("petsc==") == machine.calls("helper") == 1


def test_resumes_at_the_step_that_failed(machine):
    checkout = machine.checkout()
    assert machine.run(checkout, "echo", "ran", FAIL_AT="slepc==", status=1) == ""
    assert "resume" in machine.messages
    assert machine.run(checkout, "echo", "ran") == "ran"
    assert [machine.calls(word) for word in ("apt-get install", "petsc==", "slepc==")] == [1, 1, 2]


def test_a_second_start_waits_for_the_first(machine):
    checkout = machine.checkout()
    (machine.home / "gate").touch()
    first = machine.start(checkout, "echo", "ran")
    assert "Building" in first.stderr.readline()
    second = machine.start(checkout, "echo", "ran")
    assert "waiting" in second.stderr.readline()
    (machine.home / "gate").unlink()
    assert [process.communicate(timeout=120)[0] for process in (first, second)] == ["ran\n"] * 2
    assert machine.calls("petsc==") == machine.calls("helper") == 1


def test_each_checkout_runs_its_own_code(machine):
    one, two = machine.checkout("one"), machine.checkout("two")
    assert machine.run(one, *WHERE) == str(one / "fe_sos")
    assert machine.run(two, *WHERE, cwd=one, PYTHONPATH=str(one)) == str(two / "fe_sos")
    assert machine.run(one, two / "run", *WHERE) == str(two / "fe_sos")
    assert machine.calls("petsc==") == machine.calls("helper") == 1


def test_installs_again_only_when_the_requirements_change(machine):
    checkout = machine.checkout()
    machine.run(checkout, "true")
    (checkout / "setup.cfg").write_text("[metadata]\nversion = 2\n" + SETUP.format("helper"))
    machine.run(checkout, "true")
    assert (machine.calls("helper"), machine.calls("peer")) == (1, 0)
    machine.run(checkout, "true", FE_SOS_EXTRAS="benchmark", FAIL_AT="peer", status=1)
    machine.run(checkout, "true", FE_SOS_EXTRAS="benchmark")
    machine.run(checkout, "true")
    assert (machine.calls("helper"), machine.calls("peer")) == (3, 2)


def test_checkouts_with_conflicting_requirements_each_get_theirs(machine):
    one, two = machine.checkout("one", "helper==1"), machine.checkout("two", "helper==2")
    for checkout in (one, two, one, one):
        machine.run(checkout, "true")
    assert (machine.calls("helper==1"), machine.calls("helper==2")) == (2, 1)


def test_kernel_cache_is_named_after_the_processor(machine):
    checkout = machine.checkout()
    folders = []
    for flags in ("avx2", "avx512f", "avx2"):
        machine.tool("grep", f"echo flags: {flags}")
        folders.append(Path(machine.run(checkout, "printenv", "PYOP2_CACHE_DIR")))
    assert folders[0] == folders[2] != folders[1]
    assert folders[0].parent == machine.cache


@pytest.mark.parametrize(("variable", "folder"), [("FE_SOS_CACHE_DIR", "there"), ("XDG_CACHE_HOME", "there/fe_sos")])
def test_cache_can_be_elsewhere(machine, variable, folder):
    prefix = machine.run(machine.checkout(), "printenv", "VIRTUAL_ENV", **{variable: "there"})
    assert Path(prefix).parent == machine.home / folder


def test_active_firedrake_is_used_and_left_unchanged(machine):
    prefix = machine.activate("firedrake", "slepc4py")
    before = set((prefix / SITE).iterdir())
    checkout = machine.checkout()
    script = "import sys, helper, fe_sos; print(sys.prefix, helper.__file__, fe_sos.__path__[0])"
    used, helper, package = map(Path, machine.run(checkout, "python", "-c", script).split())
    assert (used, package) == (prefix, checkout / "fe_sos")
    assert machine.cache in helper.parents
    assert set((prefix / SITE).iterdir()) == before
    machine.run(checkout, "true")
    assert machine.messages == "" and machine.calls("") == 0


def test_installing_can_be_turned_off(machine):
    machine.activate("firedrake", "slepc4py")
    checkout = machine.checkout(requirement="unavailable")
    machine.run(checkout, "true", status=1)
    assert "FE_SOS_INSTALL=0" in machine.messages
    assert machine.run(checkout, *WHERE, FE_SOS_INSTALL="0") == str(checkout / "fe_sos")


def test_active_firedrake_without_slepc_is_passed_over(machine):
    machine.activate("firedrake")
    (machine.home / "active/bin/python3").unlink()  # let the stand-in make the new environment
    assert machine.run(machine.checkout(), "printenv", "VIRTUAL_ENV").startswith(str(machine.cache))
    assert machine.calls("slepc==") == 1
