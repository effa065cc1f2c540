"""Workers from a job queue, through dask-jobqueue."""

import contextlib
import logging
import math
import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from robust.errors import RunError, StudyError, located
from robust.execution.progress import say
from robust.language.readers import read_flag, read_table, read_text
from robust.language.records import Record, checked, read_record, table
from robust.study.settings import one_of, positive_number, read_texts, text_like, whole_in
from robust.study.toml_file import read_toml

# Manager: (dask-jobqueue's class, its word for the account)
_MANAGERS = {
    "slurm": ("SLURMCluster", "account"),
    "pbs": ("PBSCluster", "account"),
    "sge": ("SGECluster", "project"),
    "lsf": ("LSFCluster", "project"),
}
_WORD = text_like(r"[\w.,:@/+-]+", "one word, with no spaces or quotes")  # these go into the job script unquoted
_GRACE = 20  # seconds in which a job may restart its own workers


@dataclass(frozen=True, kw_only=True)
class Profile(Record):
    """A cluster profile's file."""

    manager: str = checked(one_of(*_MANAGERS))
    jobs: int = checked(whole_in(1, 100_000), 1)
    cores: int = checked(whole_in(1, 4096), 1)
    memory: str = checked(text_like(r"\d+(\.\d+)? ?[kKMGT]i?B", 'a size such as "4 GB"'))
    walltime: str | None = checked(_WORD, None)
    queue: str | None = checked(_WORD, None)
    account: str | None = checked(_WORD, None)
    interface: str | None = checked(_WORD, None)
    tls: bool = checked(read_flag, False)
    wait: float = checked(positive_number(), 3600.0)
    logs: str = checked(_WORD, "results/logs")
    prologue: Sequence[str] = checked(read_texts, ())
    directives: Sequence[str] = checked(read_texts, ())
    options: Mapping[str, Any] = table(lambda value: read_table(value, read_text))

    def job_options(self) -> dict[str, Any]:
        """dask-jobqueue's arguments: a single-threaded worker per core, on loopback unless an interface is named."""
        on_loopback = self.interface is None
        host = ["--host", "127.0.0.1"] if on_loopback else []
        _, account_option = _MANAGERS[self.manager]
        options = {
            "cores": self.cores,
            "processes": self.cores,
            "memory": self.memory,
            "walltime": self.walltime,
            "queue": self.queue,
            account_option: self.account,
            "interface": self.interface,
            "security": self.tls or None,
            "job_name": "robust",
            "log_directory": self.logs,
            "job_script_prologue": self.prologue,
            "job_extra_directives": self.directives,
            **self.options,
        }
        options["worker_extra_args"] = [
            *host,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            *self.options.get("worker_extra_args", ()),
        ]
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        if on_loopback:
            scheduler["host"] = "127.0.0.1"
        return options | {"scheduler_options": scheduler | self.options.get("scheduler_options", {})}


def read_profile(path: str | Path) -> Profile:
    with located(file=path):
        try:
            return read_record(Profile, read_toml(Path(path)))
        except StudyError as error:  # a profile has keys, not tables
            raise StudyError(": ".join([*error.key, error.problem])) from None


def make_cluster(profile: Profile) -> Any:
    """dask-jobqueue's cluster for this profile, with no jobs yet."""
    import dask_jobqueue

    class_name, _ = _MANAGERS[profile.manager]
    try:
        return getattr(dask_jobqueue, class_name)(silence_logs=logging.CRITICAL, **profile.job_options())
    except (TypeError, ValueError, ImportError, RuntimeError, OSError) as error:
        raise StudyError(f"dask-jobqueue cannot use the cluster profile: {error}") from None


@contextlib.contextmanager
def queue_client(profile: Profile, tasks: float) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A client, and a function to call now and then, which replaces jobs that have ended. Leaving cancels all jobs."""
    from distributed import Client

    with make_cluster(profile) as cluster, Client(cluster, set_as_default=False) as client:
        command = cluster.job_cls.submit_command.split()[0]
        if not shutil.which(command):
            raise RunError(
                f"there is no `{command}` on this machine. Run this where jobs are submitted, or leave out --cluster."
            )
        jobs = _Jobs(cluster, math.ceil(min(profile.jobs, tasks / profile.cores)))
        jobs.submit()
        say(_submitted(profile, jobs.count))
        yield client, jobs.replace_ended


def _submitted(profile: Profile, count: int) -> str:
    text = f"Submitted {count} {profile.manager} {'jobs' if count > 1 else 'job'}, with logs in {profile.logs}."
    if not profile.interface:
        text += " They listen on loopback: for other nodes, name an `interface` in the profile."
    return text


class _Jobs:
    """Keeps `count` jobs of a cluster in the queue."""

    def __init__(self, cluster: Any, count: int) -> None:
        self.cluster, self.count = cluster, count
        self.last_seen: dict[str, float] = {}

    def submit(self) -> None:
        from distributed.core import Status

        async def scale() -> None:
            self.cluster.scale(jobs=self.count)
            await self.cluster

        try:
            self.cluster.sync(scale)
        except RuntimeError as error:
            # Closing the cluster cancels these jobs. It then insists that they are marked so, which they omit.
            for job in self.cluster.workers.values():
                job.status = Status.closed
            raise RunError(f"the queue refused a job: {str(error).rpartition('stderr:')[2].strip()}") from None

    def replace_ended(self) -> None:
        """Replaces jobs that were pre-empted or ran out of time. dask-jobqueue misses one with several workers."""
        now = time.monotonic()
        names = [str(worker.name) for worker in list(self.cluster.scheduler.workers.values())]
        for job in list(self.cluster.worker_spec):
            if any(name == job or name.startswith(f"{job}-") for name in names):
                self.last_seen[job] = now
            elif now - self.last_seen.get(job, now) > _GRACE:
                del self.last_seen[job]
                self.cluster.sync(self.cluster.scale_down, [job])
                self.submit()
