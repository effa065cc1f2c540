"""The keywords that all functions that simulate share: where to compute, and whether to show progress."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, TypeVar

from robust.execution.where import Where

if TYPE_CHECKING:
    from distributed import Client

Function = TypeVar("Function", bound=Callable[..., object])

_DESCRIPTIONS = """\
workers : int, optional
    How many local processes do the work; by default one per core. Small work runs on as many threads instead.
    Give at most one of `workers`, `client`, `scheduler` and `cluster`. No result depends on them.
client : distributed.Client, optional
    A Dask client whose workers do the work. It is left open.
scheduler : str or path, optional
    The address or file of a Dask scheduler whose workers do the work.
cluster : path, optional
    The profile of a job queue, to which workers are submitted.
progress : bool
    Whether to show progress on stderr.
"""


class ComputeOptions(TypedDict, total=False):
    """The arguments of `Where`, in the form in which IDEs and type checkers read `**options`."""

    workers: int | None
    client: Client | None
    scheduler: str | Path | None
    cluster: str | Path | None
    progress: bool


def shows_compute_options(before: str | None = None) -> Callable[[Function], Function]:
    """Spells out a function's `**options` in the signature and the docstring that `help` shows.

    They come last; or, but for `progress`, `before` one of its own keywords. The function is not wrapped, so its
    warnings still point at its caller. It hands its options to `read_options`.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        *places, progress = inspect.signature(Where).parameters.values()
        split = list(signature.parameters).index(before) if before else len(own)
        vars(function)["__signature__"] = signature.replace(parameters=[*own[:split], *places, *own[split:], progress])
        if text := inspect.getdoc(function):  # python -OO drops it
            function.__doc__ = text.replace("\nReturns\n", f"{_DESCRIPTIONS}\nReturns\n", 1)
        return function

    return decorate


def read_options(function_name: str, options: ComputeOptions) -> Where:
    """Where to compute. An unknown keyword is refused as Python would refuse it."""
    for name in options:
        if name not in ComputeOptions.__optional_keys__:
            raise TypeError(f"{function_name}() got an unexpected keyword argument {name!r}")
    return Where(**options)
