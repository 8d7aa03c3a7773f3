"""A Sphinx extension for what the site takes from elsewhere: the README, the demos and the docstrings.

It reads the demos and runs none. Their pages, and those of the reference, go into docs/generated.
"""

import ast
import inspect
import re
from importlib import import_module
from pathlib import Path

from fe_sos._core import Bracket

ROOT = Path(__file__).resolve().parents[2]
GENERATED = ROOT / "docs" / "generated"
FROM_THE_ROOT = {"index": "README.md", "contributing": "CONTRIBUTING.md"}
FOREIGN = "BaseException, BCBase, DirichletBC, Enum, Sequence, str, tuple"  # base classes whose members are not listed
PACKAGES = {
    "fe_sos": "Global minimization",
    "fe_sos.inequalities": "Integral inequalities",
    "fe_sos.scm": "Parametric LMIs",
    "fe_sos.timevarying": "Time-varying SDPs",
    "fe_sos.hilbert": "Branch-and-lift",
    "fe_sos.sdp": "The SDP solver",
    "fe_sos.check": "The checker",
}


def read_demo(path):
    """The title and the text of its docstring, the code below that, and the package that it shows."""
    source = path.read_text()
    module = ast.parse(source)
    title, _, text = ast.get_docstring(module).partition("\n\n")
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
    package = next((name for name in PACKAGES if name != "fe_sos" and f"from {name} import" in code), "fe_sos")
    return title.removesuffix("."), text, code, package


def gallery():
    """A page for each demo, and the text that lists them."""
    pages, cards = {}, {package: [] for package in PACKAGES}
    for path in sorted(ROOT.glob("demos/*.py")):
        title, text, code, package = read_demo(path)
        pages[f"{path.stem}.md"] = (
            f"---\norphan: true\n---\n# {title}\n\n{text}\n\n![{title}](../images/{path.stem}.png)\n\n"
            f"```sh\n./run python demos/{path.name}\n```\n\n```python\n{code}\n```\n\n[All demos](../gallery.md)\n"
        )
        cards[package].append(f"- [![](images/{path.stem}.png) {title}](generated/{path.stem}.md)\n")
    listing = (
        f"\n## {PACKAGES[package]}\n\n```{{container}} gallery\n{''.join(items)}```\n"
        for package, items in cards.items()
        if items
    )
    return pages, "".join(listing)


def reference():
    """A page for each public package, and the text that lists them."""
    pages = {}
    for package in PACKAGES:
        module = import_module(package)
        members = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
        functions = [name for name, member in members.items() if inspect.isfunction(member)]
        classes = [name for name, member in members.items() if inspect.isclass(member)]
        lines = [package, "=" * len(package), "", f".. automodule:: {package}", ""]
        lines += [".. autosummary::", "   :nosignatures:", "", *(f"   {name}" for name in functions + classes), ""]
        lines += [f".. autofunction:: {name}\n" for name in functions]
        lines += [f".. autoclass:: {name}\n   :members:\n   :inherited-members: {FOREIGN}\n" for name in classes]
        pages[f"{package}.rst"] = "\n".join(lines)
    entries = "".join(f"generated/{package}\n" for package in PACKAGES)
    return pages, f"\n```{{toctree}}\n:maxdepth: 2\n\n{entries}```\n"


def seen_from_docs(link):
    """The target of a link in a file at the root, as a page has to spell it."""
    target = link[1]
    pages = {file: f"{page}.md" for page, file in FROM_THE_ROOT.items()}
    return "](" + (target.removeprefix("docs/") if target.startswith("docs/") else pages.get(target, f"../{target}"))


def signature_of(app, kind, name, member, options, signature, returns):
    """Users do not construct results, whose fields include private ones."""
    return ("", None) if kind == "class" and issubclass(member, Bracket) else None


def is_skipped(app, kind, name, member, skipped, options):
    """The class describes the fields of a named tuple, whose own docstrings only number them."""
    return skipped or (member.__doc__ or "").startswith("Alias for field")


def setup(app):
    (demos, cards), (packages, entries) = gallery(), reference()
    pages, listings = demos | packages, {"gallery": cards, "reference": entries}
    GENERATED.mkdir(exist_ok=True)
    for path in GENERATED.iterdir():
        if path.name not in pages:
            path.unlink()
    for name, text in pages.items():
        if not (GENERATED / name).exists() or (GENERATED / name).read_text() != text:
            (GENERATED / name).write_text(text)

    def complete(app, page, source):
        if page in FROM_THE_ROOT:
            text = re.sub(r"\]\((?!http|#)([^)]+)", seen_from_docs, (ROOT / FROM_THE_ROOT[page]).read_text())
            source[0] = text + "".join(re.findall(r"\n```\{toctree\}.*?```\n", source[0], re.DOTALL))
        source[0] += listings.get(page, "")

    app.connect("autodoc-process-signature", signature_of)
    app.connect("autodoc-skip-member", is_skipped)
    app.connect("source-read", complete)
    app.connect("env-get-outdated", lambda *_: [*FROM_THE_ROOT, *listings])
