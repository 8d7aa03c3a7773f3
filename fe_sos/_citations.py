"""The papers that PETSc lists when a program runs with ``-citations``."""

import petsctools

_ENTRIES = {
    "Fantuzzi2024": """@misc{Fantuzzi2024,
  author = {Giovanni Fantuzzi and Federico Fuentes},
  title = {Global minimization of polynomial integral functionals},
  eprint = {2305.18801},
  archiveprefix = {arXiv}
}
""",
}


def cite(key: str) -> None:
    petsctools.add_citation(key, _ENTRIES[key])
    petsctools.cite(key)
