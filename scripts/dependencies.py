"""Install the requirements in setup.cfg for the Python that runs this script, once per list of requirements.

Usage: dependencies.py SETUP_CFG CACHE VENV

VENV, the environment that ./run builds, receives them itself. Any other environment is the user's and stays as it is:
what it lacks goes into an overlay folder in CACHE, whose path is printed.
"""

import configparser
import fcntl
import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ON_REQUEST = {"benchmark", "fuzz"}


def read_requirements(setup_cfg: Path) -> list[str]:
    config = configparser.ConfigParser()
    config.read(setup_cfg, encoding="utf-8")
    extras = config["options.extras_require"]
    requested = set(os.environ.get("FE_SOS_EXTRAS", "").replace(",", " ").split())
    if unknown := requested - set(extras):
        sys.exit(f"FE_SOS_EXTRAS names {', '.join(sorted(unknown))}. Choose from {', '.join(extras)}.")
    lists = [config["options"]["install_requires"], *(extras[name] for name in set(extras) - ON_REQUEST | requested)]
    return sorted({line.strip() for text in lists for line in text.splitlines()} - {""})


def digest(*words: str) -> str:
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:16]


@contextmanager
def locked(path: Path) -> Iterator[None]:
    with path.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def pip(*arguments: str, environment: dict[str, str] | None = None) -> str:
    command = [sys.executable, "-P", "-m", "pip", *arguments]  # -P: files in the working directory shadow nothing
    result = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=environment, check=False)
    if result.returncode:
        sys.exit("pip failed to install the dependencies. Run again, or set FE_SOS_INSTALL=0 to go on without them.")
    return result.stdout


def install_in_place(requirements: list[str], venv: Path) -> None:
    stamp = venv / "stamps" / f"requirements-{digest(*requirements)}"
    if stamp.exists():
        return
    with locked(venv / "lock"):
        if stamp.exists():
            return
        print(f"Installing into {venv}: {', '.join(requirements)}", file=sys.stderr)
        # A package that is visible only through PYTHONPATH would pass for installed.
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        before = set(pip("freeze", environment=environment).splitlines())
        bytecode = "--compile" if sys.dont_write_bytecode else "--no-compile"  # as in install-firedrake
        pip("install", "--quiet", bytecode, *requirements, environment=environment)
        if before - set(pip("freeze", environment=environment).splitlines()):
            for other in stamp.parent.glob("requirements-*"):  # another checkout may need the replaced version
                other.unlink()
        stamp.touch()


def install_overlay(requirements: list[str], cache: Path) -> Path:
    overlay = cache / f"overlay-{digest(sys.prefix, sys.version, *requirements)}"
    if overlay.exists():
        return overlay
    with locked(cache / "overlay.lock"):
        if overlay.exists():
            return overlay
        # The user's PYTHONPATH is part of the environment, but the overlay of an enclosing ./run is not.
        paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
        kept = os.pathsep.join(path for path in paths if not path.startswith(str(cache / "overlay-")))
        environment = os.environ | {"PYTHONPATH": kept}
        plan = pip("install", "--quiet", "--dry-run", "--report", "-", *requirements, environment=environment)
        missing = ["{name}=={version}".format(**item["metadata"]) for item in json.loads(plan)["install"]]
        partial = overlay.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        if missing:
            print(f"Installing into {overlay}, leaving {sys.prefix} as it is: {', '.join(missing)}", file=sys.stderr)
            pip("install", "--quiet", "--no-deps", "--target", str(partial), *missing, environment=environment)
        # Some environments have only `python3`.
        (partial / "bin").mkdir(parents=True, exist_ok=True)
        (partial / "bin/python").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
        (partial / "bin/python").chmod(0o755)
        partial.rename(overlay)
    return overlay


def main(setup_cfg: Path, cache: Path, venv: Path) -> None:
    if os.environ.get("FE_SOS_INSTALL") == "0":
        return
    requirements = read_requirements(setup_cfg)
    if Path(sys.prefix).resolve() == venv.resolve():
        install_in_place(requirements, venv)
    else:
        print(install_overlay(requirements, cache))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
