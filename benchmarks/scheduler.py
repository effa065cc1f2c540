"""How many workers one scheduler can feed: hundreds of real ones, in a few processes, on tasks that only wait."""

import asyncio
import logging
import multiprocessing
import os
import time
from itertools import repeat

import dask
import numpy as np
from distributed import Client, LocalCluster, Worker
from distributed.security import Security

from benchmarks._timing import show, waited
from robust.execution.pool import DaskPool
from robust.execution.security import NO_PAGES, keys_in_memory

WORKERS, PROCESSES = 400, 4
LOOPBACK = {"host": "127.0.0.1", "protocol": "tls://", "dashboard_address": "127.0.0.1:0"}
# What each worker does for itself would swamp a process that has a hundred. Their heartbeats stay as they are.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "10s",
    "distributed.admin.system-monitor.interval": "10s",
}


def serve(address: str, security: Security, core: int) -> None:
    async def workers() -> None:
        started = [
            await Worker(address, nthreads=1, memory_limit=0, security=security, **LOOPBACK)
            for _ in range(WORKERS // PROCESSES)
        ]
        await started[0].finished()

    os.sched_setaffinity(0, [core])
    logging.disable(logging.CRITICAL)
    with dask.config.set(QUIET):
        asyncio.run(workers())


def steady(pool: DaskPool, task: float, seconds: float = 15.0) -> tuple[float, float]:
    """Tasks that end in a second, and the share of a core that the driver and scheduler take, after a warm-up."""
    start = time.time() + seconds
    ends, clocks = [], []
    for _, end in pool.completed(waited, repeat(task)):
        ends.append(end)
        if start < time.time() < start + seconds:
            clocks.append((time.time(), time.process_time()))
        if end > start + seconds + 5:
            break
    elapsed, spent = np.subtract(clocks[-1], clocks[0])
    return sum(start <= end < start + seconds for end in ends) / seconds, spent / elapsed


if __name__ == "__main__":
    ours, *_, theirs = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [ours])
    keys = keys_in_memory()
    options = {"n_workers": 0, "security": keys, "scheduler_kwargs": {"dashboard": False}, "silence_logs": 50}
    with dask.config.set(NO_PAGES), LocalCluster(**options, **LOOPBACK) as cluster, Client(cluster) as client:
        spawn = multiprocessing.get_context("spawn")
        processes = [
            spawn.Process(target=serve, args=(cluster.scheduler_address, keys, theirs)) for _ in range(PROCESSES)
        ]
        for process in processes:
            process.start()
        client.wait_for_workers(WORKERS)
        print(f"\nOne scheduler and its driver on one core, with {WORKERS} workers over TLS")
        own = time.process_time()
        time.sleep(10)
        show("with no tasks, they take", 10 * (time.process_time() - own), "% of it")
        for task in (5.0, 1.0):
            rate, share = steady(DaskPool(client, patience=60), task)
            show(
                f"tasks of {task:g} s: {rate:.0f} a second, on {share:.0%} of the core. Workers busy",
                100 * rate * task / WORKERS,
                "%",
            )
        for process in processes:
            process.kill()
