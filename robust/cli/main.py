"""The command's entry point: how errors, warnings and signals reach the user."""

import gc
import io
import logging
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

import robust
from robust.cli import answers, cubes, pictures, studies, tuning
from robust.cli.output import printable
from robust.errors import RunError, StudyError

FAILED, BAD_INPUT = 1, 2

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"robust {robust.__version__}")
        raise typer.Exit


@app.callback()
def _robust(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Parameter studies and robustness analysis of closed-loop control systems.

    Exit status: 0 done, 1 failed, 2 bad input, 3 with --strict if a scenario did not pass.
    """


class _Stopped(KeyboardInterrupt):
    """A signal, whose number is the argument, has asked the command to stop."""


def _stop(number: int, _: Any) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
    raise _Stopped(number)


def _stop_again(unraisable: Any) -> None:
    """Sends a signal again that was lost in a finalizer. Python drops what those raise, and each Dask task has one."""
    if not isinstance(unraisable.exc_value, _Stopped):
        sys.__unraisablehook__(unraisable)
        return
    number = unraisable.exc_value.args[0]
    signal.signal(number, _stop)
    timer = threading.Timer(0.05, signal.raise_signal, [number])  # once the finalizer has returned
    timer.daemon = True
    timer.start()


def _stop_on_signals() -> None:
    """Makes SIGINT and SIGTERM stop the command, even if it inherited them as ignored or blocked."""
    numbers = (signal.SIGINT, signal.SIGTERM)
    sys.unraisablehook = _stop_again
    for number in numbers:
        signal.signal(number, _stop)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers)


def _explained(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with a message and an exit status in place of the traceback of an error or a signal."""

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        try:
            command(**arguments)
        except (StudyError, RunError) as error:
            print(printable(str(error)), file=sys.stderr)
            raise typer.Exit(BAD_INPUT if isinstance(error, StudyError) else FAILED) from None
        except _Stopped as stop:
            is_search = command.__name__ in ("sensitivity", "worst", "risk", "boundary", "envelope")
            resumes = command.__name__ in ("run", "tune") or (is_search and arguments["output"])
            kept = " What was finished is kept: run the same command again to go on." if resumes else ""
            print(f"Stopped.{kept}", file=sys.stderr)
            raise typer.Exit(128 + stop.args[0]) from None

    return wrapper


_COMMANDS = (
    studies.new,
    studies.systems,
    studies.check,
    cubes.run,
    cubes.status,
    cubes.report,
    cubes.replay,
    cubes.export,
    pictures.explain,
    pictures.envelope,
    pictures.boundary,
    answers.sensitivity,
    answers.worst,
    answers.risk,
    tuning.tune,
)  # in the order of --help
for _command in _COMMANDS:
    app.command()(_explained(_command))


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {printable(str(message))}\n"
    logging.disable(logging.ERROR)  # Dask logs tracebacks of what it recovers from, or of what we explain ourselves
    _stop_on_signals()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # Imports make a million objects that live to the end, and the collector would look at each several times over.
    gc.set_threshold(100_000)
    try:
        app(prog_name="robust")
    finally:
        gc.freeze()
