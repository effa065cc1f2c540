"""What differs between job queues, and the commands that talk to one."""

import os
import re
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from robust.errors import RunError

_SECONDS = 120  # for a command of the queue
_MISTAKE = re.compile(
    "invalid|unknown|illegal|unrecognized|no such|not exist|permitted|denied|not be satisfied|bad "
    "|configuration is not available|exceeds queue",
    re.IGNORECASE,
)
_PASSING = re.compile("timed out|temporar|try again|unknown host|resolve|connect", re.IGNORECASE)


@dataclass(frozen=True)
class Manager:
    """`cluster` is dask-jobqueue's class, and `account` its word for that.

    `listing` prints a line for each of a user's jobs, which starts with its number, and holds one of the words `ended`
    if it will not run any more. `directives` give a job the environment that it was submitted from.
    """

    cluster: str
    account: str
    listing: Sequence[str]
    ended: str
    directives: Sequence[str] = ()

    def states(self) -> dict[str, bool] | None:
        """Whether each job that the queue knows is alive. None if it does not answer."""
        try:
            import pwd

            lines = call([*self.listing, "-u", pwd.getpwuid(os.getuid()).pw_name]).splitlines()
        except (Refusal, KeyError, ImportError):  # a container's user may have no name
            return None
        numbers = (re.match(r"\s*(\d+)", line) for line in lines)
        return {found[1]: set(self.ended.split()).isdisjoint(found.string.split()) for found in numbers if found}


MANAGERS = {
    "slurm": Manager(
        "SLURMCluster",
        "account",
        ["squeue", "--all", "--noheader", "--states=all", "--format=%i %t"],
        "BF CA CD DL F NF OOM PR TO",
    ),
    "pbs": Manager("PBSCluster", "account", ["qstat"], "C F", ["-V"]),
    "sge": Manager("SGECluster", "project", ["qstat"], "Eqw", ["-V"]),
    "lsf": Manager("LSFCluster", "project", ["bjobs", "-a"], "DONE EXIT"),
}


class Refusal(Exception):
    """A command of the queue has failed, with this message."""

    @property
    def is_mistake(self) -> bool:
        """Whether it speaks of the request, which then would be refused again."""
        return bool(_MISTAKE.search(str(self))) and not _PASSING.search(str(self))


def call(line: Sequence[str], given: str = "") -> str:
    """The output of a command. It has a session of its own, so that Ctrl-C cannot lose the number of a new job."""
    unfiltered = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            line,
            env=unfiltered,
            input=given,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SECONDS,
            start_new_session=True,
        )
    except (subprocess.TimeoutExpired, OSError) as error:
        raise Refusal(f"`{line[0]}` gave no answer ({type(error).__name__})") from None
    if done.returncode:
        raise Refusal(done.stderr.strip() or done.stdout.strip() or f"`{line[0]}` ended with status {done.returncode}")
    return done.stdout


def submit(job: Any) -> str:
    """The number of one of dask-jobqueue's jobs. Its own way of submitting drops what LSF says, and can hang."""
    line = shlex.split(job.submit_command)
    if getattr(job, "use_stdin", False):
        answer = call(line, job.job_script())
    else:
        with job.job_file() as file:
            answer = call([*line, file])
    found = re.search(job.job_id_regexp, answer)
    if not found:
        raise RunError(f"`{line[0]}` gave no job number, so cancel its job yourself. It said: {answer.strip()}")
    return found["job_id"]
