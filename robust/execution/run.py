"""Runs what is missing from a study's store."""

from __future__ import annotations

import re
import uuid
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from robust.engine import LANES
from robust.errors import RunError, StudyError, quoted
from robust.execution import tasks
from robust.execution.lacks import lack_of_margins
from robust.execution.options import ComputeOptions, read_options, shows_compute_options
from robust.execution.pool import Pool, WorkerDied
from robust.execution.progress import Advance, say, tracking
from robust.execution.step_test import LEAST_EFFORT, lanes_taken, some_scenarios
from robust.execution.where import Where
from robust.store.arrays import Index
from robust.store.chunks import CHUNK_SECONDS
from robust.store.columns import stored_columns
from robust.store.cube import opened
from robust.store.default_store import own_store
from robust.store.files import UnusableStore
from robust.store.preparation import prepare, tidy
from robust.store.snapshot import Snapshot
from robust.store.store import Status, Store, root_attributes
from robust.study.external import with_code
from robust.study.extremes import seconds_per_scenario
from robust.study.identity import identity_of
from robust.study.loops import compiled
from robust.study.plan import Plan
from robust.study.plan_text import plan_text, restore
from robust.study.study import Study, as_study

if TYPE_CHECKING:
    import xarray as xr

_STEP_TEST_SHARE = 0.02  # of the simulation


class ChunksFailed(RunError):
    """The run went on to its end, but some chunks are recorded as errors."""

    store: Store


@shows_compute_options(before="shard")
def run(
    study: Study | str | Path,
    store: str | Path | None = None,
    *,
    shard: str | tuple[int, int] | None = None,
    overwrite: bool = False,
    **options: Unpack[ComputeOptions],
) -> xr.Dataset:
    """Run the scenarios that a store does not have yet.

    If only the study's requirements differ from the store's, its metrics are judged again and nothing is simulated.

    Parameters
    ----------
    study : Study or path
        What to run.
    store : path or URL, optional
        By default ``results/<study>.zarr``.
    shard : (int, int) or str, optional
        ``(i, n)`` runs only the i-th of n parts, counted from 0.
    overwrite : bool
        Whether to replace the store that is there.

    Returns
    -------
    xarray.Dataset
        The cube, as `open` gives it: ``status``, ``passed``, ``diverged_at`` and a variable for each metric, over
        ``controller``, the swept names and ``sample``. The uncertain names are coordinates along ``sample``.

    Raises
    ------
    StudyError
        If the study has a mistake, or the store belongs to another study.
    RunError
        If the work could not be finished. What was finished is kept.

    Warns
    -----
    UserWarning
        If the study is large enough for its step to be tested on the way, and a finer one changes its results.

    Examples
    --------
    >>> import robust
    >>> study = robust.load(robust.new("motor"), set={"v.delay": 0})
    >>> cube = robust.run(study, "motor.zarr", progress=False)
    >>> dict(cube.passed.sizes)
    {'controller': 1, 'J': 13, 'sample': 4}
    """
    where = read_options("run", options)
    filled = fill(as_study(study), store, where, shard, overwrite)
    cube = opened(filled.files, filled.corrections)
    _check_still_ours(filled, cube.attrs["robust_study"])
    return cube


def fill(
    study: Study, location: str | Path | None, where: Where, shard: str | tuple[int, int] | None, overwrite: bool
) -> Store:
    """Does the work of `run`, and returns the store without opening its cube."""
    part, parts = read_shard(shard)
    if overwrite and parts > 1:
        raise StudyError(
            "shards that overwrite would delete each other's work. Remove the store first, or choose another."
        )
    if location is None:
        location = default_store(study) if study._path else own_store(default_store(study), study._plan, overwrite)
    store = prepare(location, study._plan, overwrite)
    store.plan = with_code(store.plan, study._plan.system.codes)
    mine = store.shard(part, parts)
    missing = [] if store.corrections else store.unfinished(mine)
    if missing:
        total = sum(map(store.size, mine))
        to_run = sum(map(store.size, missing))
        with (
            where.pool(_seconds(store, missing), len(missing), store) as pool,
            tracking("Scenarios", total, where.progress, done=total - to_run) as advance,
        ):
            _run_chunks(store, missing, pool, advance)
            if part == 0:
                _try_step(store.plan, to_run * parts, pool)
    elif where.progress and not mine:
        say(f"Nothing to run: the study has too few chunks for shard {part}/{parts} to get one.")
    elif where.progress:
        say(f"Nothing to run: {store.files.name} has all these scenarios.")
    if parts == 1:
        tidy(store)
    _check_still_ours(store, root_attributes(store.files).get("robust_study"))
    if parts == 1 and not store.corrections:
        _warn_of_lacking_margins(store)
    return store


def _warn_of_lacking_margins(store: Store) -> None:
    plan = store.plan
    for index, controller in enumerate(plan.controllers):
        if margins := compiled(plan, controller).linear_metrics:
            names = [*margins, "sample", *plan.varied]
            columns = stored_columns(Snapshot.of(store, plan_text(plan), False), index, names)
            parts = (part | {"ended": part["status"] == Status.OK} for part in columns)
            if lack := lack_of_margins(plan, controller, parts, plan.varied):
                warnings.warn(lack, stacklevel=4)


def _check_still_ours(store: Store, study: str | None) -> None:
    if study != plan_text(store.plan) and (study is None or identity_of(restore(study)) != identity_of(store.plan)):
        raise RunError(f"another run has replaced {store.files.name}, or judged it by other requirements, meanwhile.")


def default_store(study: Study) -> Path:
    return Path("results") / f"{study._name}.zarr"


def read_shard(shard: str | tuple[int, int] | None) -> tuple[int, int]:
    if shard is None:
        return 0, 1
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not match or int(match[1]) >= int(match[2]):
        raise StudyError(f"{quoted(text)} is not a shard. Write I/N with I from 0 to N - 1, as in 0/8.")
    return int(match[1]), int(match[2])


def _seconds(store: Store, indices: list[Index]) -> float:
    """About how long one core would take for these chunks."""
    each = [seconds_per_scenario(store.plan, controller) for controller in store.plan.controllers]
    lanes = [compiled(store.plan, controller).lanes for controller in store.plan.controllers]
    return sum(CHUNK_SECONDS + each[index[0]] * max(store.size(index), lanes[index[0]]) for index in indices)


def _run_chunks(store: Store, indices: list[Index], pool: Pool, advance: Advance) -> None:
    if pool.is_here:
        task = partial(tasks.write_chunk, store)
    else:
        codes = tuple(store.plan.system.codes)
        task = partial(tasks.run_chunk, tasks.release(), store.files.location, store.token, uuid.uuid4().hex, codes)
    suspects: list[Index] = []
    causes: list[str] = []
    # Dask blames a worker's death on every task that the worker had been given. So those get a second turn, alone.
    for batch, window in ((indices, 0), (suspects, 1)):
        for index, error in pool.completed(task, batch, window):
            if isinstance(error, UnusableStore):
                raise error
            if isinstance(error, WorkerDied) and batch is indices:
                suspects.append(index)
                continue
            if error is not None:
                causes.append(str(error) if isinstance(error, WorkerDied) else f"{type(error).__name__}: {error}")
                store.write_error(index, causes[-1])
            advance(store.size(index))
    if causes:
        failure = ChunksFailed(
            f"{len(causes)} of {len(indices)} chunks kept failing, and are marked as errors in {store.files.name}. "
            f"The same command tries them again. The first cause: {causes[0]}"
        )
        failure.store = store
        raise failure


def _try_step(plan: Plan, simulated: int, pool: Pool) -> None:
    """The test that `check` makes, as far as it costs next to nothing beside the `simulated` scenarios."""
    spare = _STEP_TEST_SHARE * simulated / len(plan.controllers)
    if spare < LEAST_EFFORT * LANES:
        return
    scenarios = some_scenarios(plan)
    efforts = {controller: spare / lanes_taken(plan, controller, scenarios) for controller in plan.controllers}
    jobs = [(controller, scenarios, effort) for controller, effort in efforts.items() if effort >= LEAST_EFFORT]
    task = partial(tasks.try_step, tasks.release(), plan if pool.is_here else tasks.parcel(plan))
    findings = {job[0]: finding for job, finding in pool.completed(task, jobs)}
    for controller in plan.controllers:
        finding = findings.get(controller)
        if isinstance(finding, BaseException):
            finding = f"the step of {controller} could not be tested: {finding}"
        if finding:
            warnings.warn(finding, stacklevel=4)
