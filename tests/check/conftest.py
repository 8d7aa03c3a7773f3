"""A process in which nothing but the standard library, NumPy and python-flint can be imported."""

import subprocess
import sys
from pathlib import Path

import pytest

_BARE = """
import runpy, sys

class Gate:
    def find_spec(self, name, path=None, target=None):
        top = name.partition(".")[0]
        allowed = top in (*sys.stdlib_module_names, "numpy", "flint", "check") or top.startswith("_sysconfigdata")
        if not (allowed or name == "fe_sos" or name.startswith("fe_sos.check")):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

sys.meta_path.insert(0, Gate())
sys.path.insert(0, sys.argv.pop(1))
runpy.run_module(sys.argv.pop(1), run_name="__main__")
"""


@pytest.fixture(scope="session")
def bare_checker():
    """Runs ``python -m MODULE FILE`` from a folder, and returns the finished process."""

    def run(file, module="fe_sos.check", folder=Path(__file__).parents[2]):
        command = [sys.executable, "-c", _BARE, str(folder), module, str(file)]
        return subprocess.run(command, capture_output=True, text=True, timeout=900)

    return run
