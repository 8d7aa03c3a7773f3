"""How to start an MPI job from within another."""

import os
from pathlib import Path

TESTS = Path(__file__).parent


def mpi_environment():
    """The environment without the traces of this process's own MPI job, which a new mpiexec would try to join."""
    traces = ("OMPI_", "OPAL_", "ORTE_", "PMI_", "PMIX_", "PRTE_")
    kept = ("OMPI_CC", "OMPI_CXX", "OMPI_FC", "OPAL_PREFIX")  # of the installation, not of a job
    environment = {name: value for name, value in os.environ.items() if name in kept or not name.startswith(traces)}
    return environment | {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(TESTS.parent), str(TESTS), os.environ.get("PYTHONPATH")])),
        "OMP_NUM_THREADS": "1",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_mpi_yield_when_idle": "1",  # a waiting rank must not spin on the core of a working one
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
