"""How many cores this process may use."""

import os
import re

# What batch systems call the number of cores that a job has on this node
_JOB_CORES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def visible_cores() -> int:
    """By its affinity and its batch job. A container's quota may be lower, which does threads no harm."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    given = [os.environ.get(name, "") for name in _JOB_CORES]
    return min(cores, next((int(text) for text in given if re.fullmatch(r"[1-9]\d*", text)), cores))


def available_cores() -> int:
    """Within a container's quota too."""
    from dask.system import CPU_COUNT

    return min(CPU_COUNT, visible_cores())
