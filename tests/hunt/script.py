"""A case as a script that needs nothing from tests/: its family, with every definition that this reaches."""

import ast
from functools import cache
from pathlib import Path

TESTS = Path(__file__).parents[1]


def script(case, detail=""):
    function, imports, definitions = case.family.function, {"from math import inf"}, {}
    _collect(function.__module__, function.__name__, imports, definitions)
    command = "./run " + f"mpiexec -n {case.ranks} " * (case.ranks > 1) + "python FILE"
    header = "\n".join(f"# {line}" for line in [f"{case}. Run it with: {command}", *detail.splitlines()])
    call = "".join(f"    {name}={value!r},\n" for name, value in case.arguments.items())
    parts = [header + "\n" + "\n".join(sorted(imports)), *definitions.values(), f"{function.__name__}(\n{call})\n"]
    return "\n\n\n".join(parts)


def _collect(module, name, imports, definitions):
    """Add what binds the name in this module, after whatever that uses."""
    lines, bindings = _bindings(module)
    node, alias = bindings.get(name, (None, None))
    if isinstance(node, ast.ImportFrom) and _path(node.module).exists():
        _collect(node.module, alias.name, imports, definitions)
    elif alias:
        imports.add(ast.unparse(ast.ImportFrom(node.module, [alias], 0) if hasattr(node, "module") else node))
    elif node and (key := (module, node.lineno)) not in definitions:
        definitions[key] = ""  # ends a recursion
        for used in ast.walk(node):
            if isinstance(used, ast.Name):
                _collect(module, used.id, imports, definitions)
        del definitions[key]
        first = min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])
        definitions[key] = "\n".join(lines[first - 1 : node.end_lineno])


def _path(module):
    return TESTS / f"{module.replace('.', '/')}.py"


@cache
def _bindings(module):
    """The module's lines, and for each name at its top level the statement that binds it, with any import's alias."""
    text, bindings = _path(module).read_text(), {}
    for node in ast.parse(text).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            bindings |= {alias.asname or alias.name: (node, alias) for alias in node.names}
        elif isinstance(node, ast.Assign):
            bindings |= {part.id: (node, None) for part in ast.walk(node.targets[0]) if isinstance(part, ast.Name)}
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            bindings[node.name] = node, None
    return text.splitlines(), bindings
