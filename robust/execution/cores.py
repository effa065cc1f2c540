"""How many cores this process may use."""

import os
import re

# What batch systems call the number of cores that a job has on this node
_JOB_CORES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def visible_cores() -> int:
    """The cores that its affinity and its batch job allow. A container's quota may be lower; threads don't mind."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for name in _JOB_CORES:
        if re.fullmatch(r"[1-9]\d*", os.environ.get(name, "")):
            return min(cores, int(os.environ[name]))
    return cores


def available_cores() -> int:
    """The visible cores, within a container's quota too."""
    from dask.system import CPU_COUNT

    return min(CPU_COUNT, visible_cores())
