"""Every public name has a docstring that numpydoc accepts, and its example prints what it shows."""

import dataclasses
import doctest
import inspect
import tomllib
from enum import Enum
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

PACKAGES = ["", ".minimization", ".sdp", ".scm", ".inequalities", ".timevarying", ".hilbert", ".check"]
UNCHECKED = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["tool"]["unchecked-docstrings"]


def public_names():
    """Each function and class once, under its first name."""
    names = {}
    for module in (import_module(f"fe_sos{package}") for package in PACKAGES):
        for name in module.__all__:
            names.setdefault(getattr(module, name), f"{module.__name__}.{name}")
    return {name: public for public, name in names.items() if not inspect.ismodule(public)}


PUBLIC = public_names()


def members(cls):
    """The paths of its public methods and properties. As in `help`, an override may inherit its docstring."""
    paths = {}
    for base in reversed(cls.__mro__):
        for name, member in vars(base).items() if base.__module__.startswith("fe_sos") else ():
            is_code = inspect.isfunction(member) or isinstance(member, property | cached_property | classmethod)
            if is_code and not name.startswith("_") and (member.__doc__ or name not in paths):
                paths[name] = f"{base.__module__}.{base.__qualname__}.{name}"
    return paths.values()


def faults(path, *kinds):
    unchecked = {code for kind in ("all", *kinds) for code in UNCHECKED[kind]}
    return [f"{path}: {code} {text}" for code, text in validate(path)["errors"] if code not in unchecked]


def fields(cls):
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")]
    return cls.__members__ if issubclass(cls, Enum) else getattr(cls, "_fields", ())


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_is_complete(name):
    public = PUBLIC[name]
    if inspect.isclass(public):
        sections = NumpyDocString(inspect.getdoc(public))
        is_result = sections["Attributes"] and not sections["Parameters"]
        found = faults(name, *["never-constructed"] * bool(is_result or getattr(public, "_is_protocol", False)))
        found += [fault for path in members(public) for fault in faults(path, "members")]
        listed = {each for entry in sections["Parameters"] + sections["Attributes"] for each in entry.name.split(", ")}
        found += [f"{name}.{field} is not documented" for field in fields(public) if field not in listed]
    else:
        found = faults(name)
    assert not found, "\n".join(found)


@pytest.mark.parametrize("name", PUBLIC)
def test_examples_print_what_they_show(name, tmp_path, monkeypatch):
    """Each starts in an empty namespace and folder, as when a user pastes it."""
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(verbose=False), []
    for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(test, out=report.append)
    assert runner.tries and not runner.failures, "".join(report)
