"""Runs what is missing from a study's store."""

from __future__ import annotations

import re
import warnings
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from robust.errors import RunError, StudyError, quoted
from robust.execution import tasks
from robust.execution.pool import Pool, WorkerDied
from robust.execution.progress import Advance, say, tracking
from robust.execution.step_test import LEAST_EFFORT, lanes_taken, some_scenarios
from robust.execution.where import Where
from robust.store.arrays import Index
from robust.store.chunks import CHUNK_SECONDS, LANES
from robust.store.cube import opened
from robust.store.default_store import own_store
from robust.store.files import UnusableStore
from robust.store.preparation import prepare, tidy
from robust.store.store import Store, root_attributes
from robust.study.extremes import seconds_per_scenario
from robust.study.identity import identity_of
from robust.study.plan import Plan
from robust.study.plan_text import plan_text, restore
from robust.study.study import Study, as_study

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_STEP_TEST_SHARE = 0.02  # of the simulation


class ChunksFailed(RunError):
    """The run went on to its end, but some chunks are recorded as errors."""

    cube: Store


def run(
    study: Study | str | Path,
    store: str | Path | None = None,
    *,
    workers: int | None = None,
    client: Client | None = None,
    scheduler: str | Path | None = None,
    cluster: str | Path | None = None,
    shard: str | tuple[int, int] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Run the scenarios that a store does not have yet.

    If only the study's requirements differ from the store's, its metrics are judged again and nothing is simulated.

    Parameters
    ----------
    study : Study or path
        What to run.
    store : path or URL, optional
        By default ``results/<study>.zarr``.
    workers : int, optional
        How many local processes do the work; by default one per core. Small work runs on as many threads instead.
    client : distributed.Client, optional
        Does the work instead.
    scheduler : str or path, optional
        The address or file of a Dask scheduler that does the work instead.
    cluster : path, optional
        The profile of a job queue that does the work instead.
    shard : (int, int) or str, optional
        ``(i, n)`` runs only the i-th of n parts, counted from 0.
    overwrite : bool
        Whether to replace the store that is there.
    progress : bool
        Whether to show progress.

    Returns
    -------
    xarray.Dataset
        The cube, as `open` gives it.

    Warns
    -----
    UserWarning
        If the study is large enough for its step to be tested on the way, and a finer one changes its results.
    """
    cube = fill(as_study(study), store, Where(workers, client, scheduler, cluster), shard, overwrite, progress)
    dataset = opened(cube.files, cube.corrections)
    _check_still_ours(cube, dataset.attrs["robust_study"])
    return dataset


def fill(
    study: Study,
    store: str | Path | None,
    where: Where,
    shard: str | tuple[int, int] | None,
    overwrite: bool,
    progress: bool,
) -> Store:
    """`run`, without opening the cube."""
    part, parts = _read_shard(shard)
    if overwrite and parts > 1:
        raise StudyError(
            "shards that overwrite would delete each other's work. Remove the store first, or choose another."
        )
    if store is None:
        store = default_store(study) if study._path else own_store(default_store(study), study._plan, overwrite)
    cube = prepare(store, study._plan, overwrite)
    mine = list(islice(cube.indices(), part, None, parts))
    missing = [] if cube.corrections else cube.unfinished(mine)
    if missing:
        total = sum(map(cube.size, mine))
        with (
            where.pool(_seconds(cube, missing), len(missing), cube) as pool,
            tracking("Scenarios", total, progress, total - sum(map(cube.size, missing))) as advance,
        ):
            _run_chunks(cube, missing, pool, advance)
            if part == 0:
                _try_step(cube.plan, sum(map(cube.size, missing)) * parts, pool)
    elif progress:
        say(f"Nothing to run: {cube.files.name} has all these scenarios.")
    if parts == 1:
        tidy(cube)
    _check_still_ours(cube, root_attributes(cube.files).get("robust_study"))
    return cube


def _check_still_ours(cube: Store, study: str | None) -> None:
    if study != plan_text(cube.plan) and (study is None or identity_of(restore(study)) != identity_of(cube.plan)):
        raise RunError(f"another run has replaced {cube.files.name}, or judged it by other requirements, meanwhile.")


def default_store(study: Study) -> Path:
    return Path("results") / f"{study._name}.zarr"


def _read_shard(shard: str | tuple[int, int] | None) -> tuple[int, int]:
    text = "0/1" if shard is None else "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not match or int(match[1]) >= int(match[2]):
        raise StudyError(f"{quoted(text)} is not a shard. Write I/N with I from 0 to N - 1, as in 0/8.")
    return int(match[1]), int(match[2])


def _seconds(cube: Store, indices: list[Index]) -> float:
    """About how long one core would take for these chunks."""
    each = [seconds_per_scenario(cube.plan, controller) for controller in cube.plan.controllers]
    return sum(CHUNK_SECONDS + each[index[0]] * max(cube.size(index), LANES) for index in indices)


def _run_chunks(cube: Store, indices: list[Index], pool: Pool, advance: Advance) -> None:
    task = partial(tasks.run_chunk, tasks.release(), cube.files.location, cube.token)
    if pool.is_here:
        task = partial(tasks.write_chunk, cube)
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
                cube.write_error(index, causes[-1])
            advance(cube.size(index))
    if causes:
        failure = ChunksFailed(
            f"{len(causes)} of {len(indices)} chunks kept failing, and are marked as errors in {cube.files.name}. "
            f"The same command tries them again. The first cause: {causes[0]}"
        )
        failure.cube = cube
        raise failure


def _try_step(plan: Plan, simulated: int, pool: Pool) -> None:
    """The test that `check` makes, as far as it costs next to nothing beside the `simulated` scenarios."""
    spare = _STEP_TEST_SHARE * simulated / len(plan.controllers)
    if spare < LEAST_EFFORT * LANES:
        return
    scenarios = some_scenarios(plan)
    efforts = {controller: spare / lanes_taken(plan, controller, scenarios) for controller in plan.controllers}
    jobs = [(controller, scenarios, effort) for controller, effort in efforts.items() if effort >= LEAST_EFFORT]
    task = partial(tasks.try_step, tasks.release(), plan if pool.is_here else plan_text(plan))
    findings = {job[0]: finding for job, finding in pool.completed(task, jobs)}
    for controller in plan.controllers:
        finding = findings.get(controller)
        if isinstance(finding, BaseException):
            finding = f"the step of {controller} could not be tested: {finding}"
        if finding:
            warnings.warn(finding, stacklevel=4)
