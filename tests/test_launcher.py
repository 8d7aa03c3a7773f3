"""./run and its scripts, with stand-ins for conda, apt, pip and the compilers."""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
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
    sys.exit(os.environ.get("FAIL_WITH", 1))
if "helper==" in call:
    (home / "frozen").write_text(call)
for _ in range(1200):
    if not (home / "gate").exists():
        break
    time.sleep(0.05)
"""
# Like the real ones, it creates only a new folder, and a failure leaves one that looks like an environment.
CONDA = f"""
echo "${{0##*/}} $*" >> ~/calls
if [ "$1" = create ]; then mkdir "$4" || exit; fi
mkdir -p "$4/conda-meta" "$4/share/openmpi"
if [ "$FAIL_AT" = conda ]; then touch "$4/damaged"; echo "$FAIL_WITH"; exit 1; fi
if [ "$FAIL_AT" = ctrl-c ]; then touch "$4/damaged"; trap 'exit 0' INT; kill -INT 0; fi
for name in mpicc mpicxx; do echo compiler=x86_64-conda-linux-gnu-cc > "$4/share/openmpi/$name-wrapper-data.txt"; done
"{sys.executable}" -m venv --without-pip "$4" && cp ~/pip.py "$4/{SITE}"
"""
BASICS = "bash cat cksum cp dirname echo env flock mkdir nproc printenv realpath rm rmdir sed sh sort tail touch true"
SETUP = """
[options]
install_requires =
    {}
[options.extras_require]
dev =
benchmark = peer
"""
WHERE = ("python", "-c", "import fe_sos; print(fe_sos.__path__[0])")


def pinned(name):
    return re.search(rf"^{name}=(\S+)", (ROOT / "scripts/install-firedrake").read_text(), re.MULTILINE)[1]


class Machine:
    """A home folder and a PATH on which nothing real is installed."""

    def __init__(self, home):
        self.home = home
        self.cache = home / ".cache/fe_sos"
        self.prefix = self.cache / f"firedrake-{pinned('firedrake')}"
        self.environment = {"HOME": str(home), "PATH": f"{home}/bin:{home}/basics"}
        (home / "bin").mkdir()
        (home / "basics").mkdir()
        for name in [*BASICS.split(), "grep", "uname"]:
            (home / "basics" / name).symlink_to(shutil.which(name))
        (home / "pip.py").write_text(PIP)
        (home / "calls").touch()
        (home / "frozen").touch()
        for name in ("dpkg", "dpkg-query", "gcc", "python"):
            self.tool(name, "exit 0")
        self.tool("apt-get", 'echo "apt-get $1" >> ~/calls')
        self.tool("sudo", 'exec "$@"')
        self.tool("id", "echo 1000")
        self.tool("df", "echo Header; echo disk 99000000 0 ${FREE:-99000000} 0% /")
        venv = f'"{sys.executable}" -m venv --without-pip "$3" && cp ~/pip.py "$3/{SITE}"'
        self.tool("python3", f'[ "$1" = -c ] || {{ {venv}; }}')

    def tool(self, name, body):
        path = self.home / "bin" / name
        path.write_text(f"#!/bin/sh\n{body}\n")
        path.chmod(0o755)

    def remove(self, *names):
        for name in names:
            (path,) = self.home.glob(f"b*/{name}")
            path.unlink()

    def checkout(self, name="checkout", requirement="helper"):
        folder = self.home / name
        shutil.copytree(ROOT / "scripts", folder / "scripts")
        shutil.copy(ROOT / "run", folder)
        shutil.copy(ROOT / "environment.yml", folder)
        (folder / "fe_sos").mkdir()
        (folder / "fe_sos/__init__.py").touch()
        (folder / "setup.cfg").write_text(SETUP.format(requirement))
        return folder

    def start(self, checkout, *command, cwd=None, program="run", **variables):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        environment = self.environment | variables
        options = {"cwd": cwd or self.home, "env": environment, "text": True, "start_new_session": True}
        return subprocess.Popen([checkout / program, *command], **options, **pipes)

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
    assert machine.messages.index("as root") < machine.messages.index("s] System packages")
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


@pytest.mark.parametrize("manager", ["micromamba", "mamba", "conda"])
def test_a_conda_on_the_path_supplies_petsc_without_root(machine, manager):
    machine.tool(manager, CONDA)
    machine.remove("apt-get", "sudo", "gcc", "python3")
    checkout = machine.checkout("a checkout")
    assert machine.run(checkout, "python", "-c", "import sys; print(sys.prefix)") == str(machine.prefix)
    call = (machine.home / "calls").read_text().splitlines()[0].split()
    listed = re.findall(r"- (\S+)", (ROOT / "environment.yml").read_text().split("\ndependencies:")[1])
    assert call[:2] == [manager, "create"] and call[call.index("--channel") + 1 :] == ["conda-forge", *listed]
    assert {f"petsc4py={pinned('petsc')}", f"slepc4py={pinned('petsc')}"} < set(listed)
    assert (machine.prefix / "share/openmpi/mpicc-wrapper-data.txt").read_text() == "compiler=gcc\n"
    assert [machine.calls(word) for word in ("petsc==", "h5py", "helper")] == [0, 1, 1]
    machine.remove(manager)
    machine.run(checkout, "true")
    assert machine.messages == ""


def test_a_build_from_source_is_resumed_and_kept_when_conda_appears(machine):
    checkout = machine.checkout()
    machine.run(checkout, "true", FAIL_AT="slepc==", status=1)
    machine.tool("conda", CONDA)
    machine.run(checkout, "true", FE_SOS_BUILD="conda", status=1)
    assert "part of a source build" in machine.messages
    machine.run(checkout, "true")
    machine.run(checkout, "true", FE_SOS_BUILD="conda")
    assert (machine.calls("conda"), machine.calls("petsc==")) == (0, 1)


def test_conda_takes_over_from_a_build_that_had_no_root(machine):
    (machine.prefix / "stamps").mkdir(parents=True)
    (machine.prefix / "lock").touch()
    machine.tool("conda", CONDA)
    machine.run(machine.checkout(), "true")
    assert machine.calls("conda create") == 1


def test_the_way_can_be_chosen_and_installed_packages_need_no_root(machine):
    machine.tool("conda", CONDA)
    machine.tool("dpkg-query", "echo installed; echo installed")
    machine.remove("sudo")
    machine.run(machine.checkout(), "true", FE_SOS_BUILD="source")
    assert [machine.calls(word) for word in ("conda", "apt-get", "petsc==")] == [0, 0, 1]


def test_the_conda_way_resumes(machine):
    machine.tool("conda", CONDA)
    checkout = machine.checkout()
    for step in ("conda", "h5py", "[check]"):
        machine.run(checkout, "true", FAIL_AT=step, FAIL_WITH="the reason", status=1)
        assert "the reason" in machine.messages and "resume" in machine.messages
    machine.run(checkout, "true")
    assert not (machine.prefix / "damaged").exists()
    assert [machine.calls(word) for word in ("conda create", "libsupermesh", "h5py", "[check]")] == [2, 1, 2, 2]


def test_a_conda_that_reports_success_after_ctrl_c_is_not_believed(machine):
    machine.tool("micromamba", CONDA)
    checkout = machine.checkout()
    machine.start(checkout, "true", FAIL_AT="ctrl-c").communicate(timeout=30)
    assert (machine.prefix / "damaged").exists()
    machine.run(checkout, "true")
    assert machine.calls("micromamba create") == 2 and not (machine.prefix / "damaged").exists()


def test_ctrl_c_ends_both_halves_of_the_build_and_it_resumes(machine):
    machine.tool("conda", CONDA)
    checkout = machine.checkout()
    machine.run(checkout, "true", FAIL_AT="--no-deps", status=1)
    (machine.home / "gate").touch()
    build = machine.start(checkout, "echo", "ran")
    while machine.calls("h5py") < 2 or machine.calls("libsupermesh") < 2:
        assert build.poll() is None
        time.sleep(0.05)
    os.killpg(build.pid, signal.SIGINT)
    output, messages = build.communicate(timeout=30)
    assert output == "" and "Run the same command" in messages
    (machine.home / "gate").unlink()
    assert machine.run(checkout, "echo", "ran") == "ran"
    assert "waiting" not in machine.messages and machine.calls("conda create") == 1


@pytest.mark.parametrize(
    ("missing", "variables", "named"),
    [
        (["flock"], {}, "flock"),
        (["apt-get"], {}, "apt-get"),
        (["sudo"], {}, "sudo"),
        ([], {"FE_SOS_BUILD": "conda"}, "micromamba, mamba or conda"),
        ([], {"FE_SOS_BUILD": "spack"}, "conda or source"),
        ([], {"FREE": "250000"}, "250 MB are free"),
    ],
)
def test_what_is_missing_is_named_before_anything_is_installed(machine, missing, variables, named):
    machine.remove(*missing)
    machine.run(machine.checkout(), "true", status=1, **variables)
    assert named in machine.messages
    assert machine.calls("") == 0 and not machine.prefix.exists()


def test_an_old_python_is_named(machine):
    machine.tool("python3", "exit 1")
    machine.run(machine.checkout(), "true", status=1)
    assert "Python 3.11" in machine.messages and machine.calls("") == 0


@pytest.mark.parametrize(("step", "error"), [("conda", "Disk quota exceeded"), ("h5py", "No space left on device")])
def test_a_disk_that_fills_up_is_named(machine, step, error):
    machine.tool("conda", CONDA)
    machine.run(machine.checkout(), "true", FAIL_AT=step, FAIL_WITH=error + 100 * "\nmore", status=1)
    assert "disk is full" in machine.messages


def test_a_folder_of_the_user_is_never_emptied(machine):
    machine.tool("conda", CONDA)
    checkout, folder = machine.checkout(), machine.home / "mine"
    folder.mkdir()
    (folder / "thesis").touch()
    machine.run(checkout, folder, program="scripts/install-firedrake", status=1)
    assert "other files" in machine.messages
    (folder / "conda-meta").mkdir()
    machine.run(checkout, folder, program="scripts/install-firedrake", FAIL_AT="conda", status=1)
    machine.run(checkout, folder, program="scripts/install-firedrake")
    assert (folder / "thesis").exists() and (machine.calls("conda create"), machine.calls("conda install")) == (0, 2)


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
