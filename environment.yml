# What Firedrake needs from conda-forge, which does not package Firedrake itself. ./run creates this environment and
# adds Firedrake to it. To do so by hand:
#
#   conda env create -f environment.yml && conda activate fe_sos
#   scripts/install-firedrake "$CONDA_PREFIX" && pip install .
#
# scripts/install-firedrake reads the dependencies as one unquoted package to a line.
name: fe_sos
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - petsc=3.26.0=real*
  - petsc4py=3.26.0
  - slepc4py=3.26.0
  - openmpi=5
  - mpi4py
  - numpy
  # SciPy comes from PyPI, with its own BLAS. MUMPS needs the OpenMP build of conda's, where a limit on the threads holds
  # only in the thread that sets it, and the SDP solver calls SciPy's from several.
  - libblas=*=*openblas
  - gcc=16
  - gxx
  - gfortran
  - conda-gcc-specs # the compilers find this environment's libraries without activation
  - cython=3
  - pip
  - pkg-config
  - pybind11
  - setuptools
  - wheel
  - zlib
