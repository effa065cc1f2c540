"""Workers from a job queue. dask-jobqueue gives the scheduler and the job scripts."""

import contextlib
import logging
import math
import os
import shutil
import signal
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dask
from distributed import Client

from robust.errors import RunError, StudyError
from robust.execution.jobs import Jobs
from robust.execution.managers import MANAGERS
from robust.execution.profile import Profile
from robust.execution.progress import say
from robust.execution.security import NO_PAGES, keys_in_files, worker_arguments


def _dask_jobqueue() -> Any:
    """Its import makes Ctrl-C end the process with the status 0, which is undone here."""
    handler = signal.getsignal(signal.SIGINT)
    import dask_jobqueue

    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return dask_jobqueue


@contextlib.contextmanager
def queue_cluster(profile: Profile) -> Iterator[tuple[Any, Callable[[str], Any]]]:
    """dask-jobqueue's cluster with no jobs, and a function that makes a job for it, whose workers get a name."""
    with contextlib.ExitStack() as stack:
        try:
            cluster_class = getattr(_dask_jobqueue(), MANAGERS[profile.manager].cluster)  # loads its configuration too
            options = profile.job_options()
            protocol = options["scheduler_options"].get("protocol") or options.get("protocol") or "tls"
            wants_keys = options.pop("security", profile.tls and protocol.startswith("tls"))
            shared = os.path.expanduser(os.path.expandvars(profile.setting("shared_temp_directory") or profile.logs))
            security = stack.enter_context(keys_in_files(Path(shared))) if wants_keys else None
            with dask.config.set(NO_PAGES):
                cluster = stack.enter_context(
                    cluster_class(silence_logs=logging.CRITICAL, security=security, **options)
                )
        except (TypeError, ValueError, ImportError, RuntimeError, OSError) as error:
            raise StudyError(f"dask-jobqueue cannot use the cluster profile: {error}") from None
        arguments = [*options["worker_extra_args"], *(worker_arguments(security) if security else ())]
        of_job = cluster.new_spec["options"] | {"security": None, "worker_extra_args": arguments}
        yield cluster, lambda name: cluster.job_cls(cluster.scheduler_address, name=name, **of_job)


@contextlib.contextmanager
def queue_client(profile: Profile, tasks: float) -> Iterator[tuple[Client, Callable[[], str]]]:
    """A client, and `Jobs.trouble` for its jobs."""
    with queue_cluster(profile) as (cluster, make), Client(cluster, set_as_default=False) as client:
        command = cluster.job_cls.submit_command.split()[0]
        if not shutil.which(command):
            raise RunError(
                f"there is no `{command}` on this machine. Run this where jobs are submitted, or leave out --cluster."
            )

        def workers() -> list[str]:
            return [str(worker.name) for worker in list(cluster.scheduler.workers.values())]

        count = math.ceil(min(profile.jobs, tasks / profile.cores))
        logs = Path(profile.options.get("log_directory", profile.logs))
        jobs = Jobs(MANAGERS[profile.manager], count, make, workers, logs)
        say(_submitting(profile, count, logs))
        with jobs.kept_up():
            yield client, jobs.trouble


def _submitting(profile: Profile, count: int, logs: Path) -> str:
    text = f"Submitting {count} {profile.manager} {'jobs' if count > 1 else 'job'}, with logs in {logs}."
    if not profile.network:
        text += " They listen on loopback: for other nodes, name an `interface` in the profile."
    return text
