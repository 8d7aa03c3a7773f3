"""The papers that PETSc lists when a program runs with ``-citations``."""

import sys

_ENTRIES = {
    "Fantuzzi2024": """@misc{Fantuzzi2024,
  author = {Giovanni Fantuzzi and Federico Fuentes},
  title = {Global minimization of polynomial integral functionals},
  eprint = {2305.18801},
  archiveprefix = {arXiv}
}
""",
    "OConnor": """@misc{OConnor,
  author = {Robert O'Connor},
  title = {A successive constraint approach to solving parameter-dependent linear matrix inequalities}
}
""",
    "FantuzziWynn": """@misc{FantuzziWynn,
  author = {Giovanni Fantuzzi and Andrew Wynn and Paul Goulart and Antonis Papachristodoulou},
  title = {Optimization with affine homogeneous quadratic integral inequality constraints}
}
""",
    "AhmadiElKhadir": """@misc{AhmadiElKhadir,
  author = {Amir Ali Ahmadi and Bachir {El Khadir}},
  title = {Time-varying semidefinite programs}
}
""",
    "HouskaChachuat": """@article{HouskaChachuat,
  author = {Boris Houska and Beno{\\^i}t Chachuat},
  title = {Global optimization in {Hilbert} space},
  journal = {Mathematical Programming},
  year = {2019}
}
""",
}


def cite(key: str) -> None:
    if "petsc4py.PETSc" not in sys.modules:  # `hilbert` also runs without PETSc
        return
    import petsctools

    petsctools.add_citation(key, _ENTRIES[key])
    petsctools.cite(key)
