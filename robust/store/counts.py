"""Counts the scenarios in a store, and finds its damaged files."""

from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np

from robust.errors import RunError
from robust.store.causes import read_causes
from robust.store.preparation import faulty_arrays, faulty_coordinates
from robust.store.store import Status, Store, is_done
from robust.study.loops import is_external


class StoreCounts(TypedDict):
    """The dict that `status` returns.

    Attributes
    ----------
    total : int
        How many scenarios the study has, for all controllers together.
    done : int
        How many have been run, to their end or until they diverged.
    diverged : int
        How many of those diverged.
    errors : int
        How many could not be run. Running the study again retries them.
    causes : list of str
        Each distinct cause of those errors.
    divergences : list of dict
        Only for a study with external code: the ``at`` and the ``cause`` of each scenario that diverged under that.
    damaged : list of str
        Only with ``verify=True``: the files that are missing or fail their checksum.

    Examples
    --------
    >>> import robust
    >>> study = robust.Study(plant={"states": {"x": {"rate": 1}}}, time={"duration": 1, "step": 0.1})
    >>> cube = robust.run(study, "ramp.zarr", progress=False)
    >>> counts = robust.status("ramp.zarr")
    >>> counts["done"], counts["total"]
    (1, 1)
    """

    total: int
    done: int
    diverged: int
    errors: int
    causes: list[str]
    divergences: NotRequired[list[dict[str, Any]]]
    damaged: NotRequired[list[str]]


def status(store: str | Path, *, verify: bool = False) -> StoreCounts:
    """Count a store's scenarios. The store is not changed.

    Parameters
    ----------
    store : path or URL
        A store that `run` made, or is still filling.
    verify : bool
        Whether to read every file.

    Returns
    -------
    StoreCounts
        A dict of ``total``; ``done``, of which ``diverged``; and ``errors``, with their ``causes``. With `verify`,
        ``damaged`` lists the files that are missing or fail their checksum, whose scenarios do not count as done.

    Examples
    --------
    >>> import robust
    >>> cube = robust.run(robust.new("motor"), progress=False)
    >>> robust.status("results/motor.zarr", verify=True)
    {'total': 676, 'done': 676, 'diverged': 0, 'errors': 0, 'causes': [], 'damaged': []}
    """
    return _counts(Store.at(store), verify)


def check_intact(store: Store) -> None:
    """Reads every file, and raises a RunError if one is missing or damaged."""
    if damaged := _counts(store, verify=True)["damaged"]:
        raise RunError(
            f"{store.files.name} has missing or damaged files, such as {damaged[0]}. "
            "Running its study again redoes them."
        )


def _counts(store: Store, verify: bool) -> StoreCounts:
    by_status = np.zeros(256, dtype=int)
    causes, damaged, divergences = [], [], []
    has_code = is_external(store.plan)
    for index in store.begun():
        cells = store.status.read(index)
        if verify and (cells is None or is_done(cells).any()):
            names = store.damaged(index)
            damaged += [store.variables[name].key(index) for name in names]
            if names:
                continue
        if cells is None:
            continue
        by_status += np.bincount(cells.ravel(), minlength=256)
        if has_code and (cells == Status.DIVERGED).any():
            divergences += read_causes(store.files, index)
        if (cells == Status.ERROR).any():
            cause = store.files.read(store.cause_key(index)) or b"unknown"
            causes.append(cause.decode(errors="replace"))
    counts = StoreCounts(
        total=store.plan.total,
        done=int(by_status[Status.OK] + by_status[Status.DIVERGED]),
        diverged=int(by_status[Status.DIVERGED]),
        errors=int(by_status[Status.ERROR]),
        causes=list(dict.fromkeys(causes)),
    )
    if has_code:
        counts["divergences"] = divergences
    if verify:
        damaged += [array.metadata_key for array in faulty_arrays(store)]
        damaged += [store.coordinates[name].key((block,)) for name, block in faulty_coordinates(store)]
        counts["damaged"] = damaged
    return counts
