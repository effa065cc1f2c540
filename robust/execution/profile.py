"""A cluster profile: the jobs to ask a queue for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from robust.errors import StudyError, located
from robust.execution.managers import MANAGERS
from robust.language.readers import read_flag, read_table, read_text
from robust.language.records import Record, checked, read_record, table
from robust.study.settings import one_of, positive_number, read_texts, text_like, whole_in
from robust.study.toml_file import read_toml

_WORD = text_like(r"[\w.,:@/+-]+", "one word, with no spaces or quotes")  # these go into the job script unquoted


@dataclass(frozen=True, kw_only=True)
class Profile(Record):
    """A cluster profile's file."""

    manager: str = checked(one_of(*MANAGERS))
    jobs: int = checked(whole_in(1, 100_000), 1)
    cores: int = checked(whole_in(1, 4096), 1)
    memory: str = checked(text_like(r"\d+(\.\d+)? ?[kKMGT]i?B", 'a size such as "4 GB"'))
    walltime: str | None = checked(_WORD, None)
    queue: str | None = checked(_WORD, None)
    account: str | None = checked(_WORD, None)
    interface: str | None = checked(_WORD, None)
    tls: bool = checked(read_flag, True)
    wait: float = checked(positive_number(), 3600.0)
    logs: str = checked(_WORD, "results/logs")
    prologue: Sequence[str] = checked(read_texts, ())
    directives: Sequence[str] = checked(read_texts, ())
    options: Mapping[str, Any] = table(lambda value: read_table(value, read_text))

    def setting(self, name: str) -> Any:
        """One of dask-jobqueue's, from `options` or else from Dask's own configuration."""
        import dask

        section = self.options.get("config_name", self.manager)
        return self.options.get(name) or dask.config.get(f"jobqueue.{section}.{name.replace('_', '-')}", None)

    @property
    def network(self) -> str | None:
        return self.options.get("interface") or self.interface or self.setting("interface")

    def job_options(self) -> dict[str, Any]:
        """dask-jobqueue's arguments: a single-threaded worker per core, on loopback unless an interface is named."""
        on_loopback = not self.network
        host = ["--host", "127.0.0.1"] if on_loopback else []
        manager = MANAGERS[self.manager]
        options = {
            "cores": self.cores,
            "processes": self.cores,
            "memory": self.memory,
            "walltime": self.walltime,
            "queue": self.queue,
            manager.account: self.account,
            "interface": self.network,
            "job_name": "robust",
            "log_directory": self.logs,
            "job_script_prologue": self.prologue,
            "job_extra_directives": self.directives,
            **self.options,
        }
        directives = options["job_extra_directives"] or self.setting("job_extra") or ()  # that is its older name
        options["job_extra_directives"] = [*manager.directives, *directives]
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
