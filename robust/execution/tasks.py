"""What workers do. They need this package and the store. External code comes with each task."""

import socket
import threading
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import robust
from robust.engine import NUMERICS
from robust.errors import StudyError
from robust.execution.step_test import step_warning
from robust.model.code import Code
from robust.store.arrays import Index
from robust.store.files import UnusableStore
from robust.store.store import Store
from robust.study.external import with_code
from robust.study.loops import compiled
from robust.study.plan import Plan
from robust.study.plan_text import plan_text, restore
from robust.study.requirements import passes, required_metrics


def release() -> str:
    """What the driver and its workers must agree on."""
    return f"{robust.__version__} (numerics {NUMERICS})"


def check_release(driver: str) -> None:
    if release() != driver:
        raise UnusableStore(f"a worker has robust {release()}, but this is {driver}. Install the same release on all.")


BUILDING = threading.Lock()  # threads that want one loop would each build it


def simulate(
    plan: Plan, controller: str, scenarios: Mapping[str, np.ndarray], wanted: tuple[str, ...] | None = None
) -> dict[str, np.ndarray]:
    """Runs scenarios. Gives `diverged_at`, `passed`, and the metrics that are required or `wanted`, by default all.

    `scenarios` may vary more names than the plan does.
    """
    with BUILDING:
        loop = compiled(plan, controller, [name for name in scenarios if name != "sample"])
    results = loop.results(scenarios, None if wanted is None else {*wanted, *required_metrics(plan)})
    return results | {"passed": passes(plan, {**scenarios, **results})}


class Parcel(NamedTuple):
    """A plan on its way to a worker. The nonces tell one reading of its codes from another."""

    text: str
    codes: tuple[Code, ...]
    nonces: tuple[str, ...]


def parcel(plan: Plan) -> Parcel:
    codes = tuple(plan.system.codes)
    return Parcel(plan_text(plan), codes, tuple(code.nonce for code in codes))


@lru_cache(maxsize=8)
def _unpacked(study: Parcel) -> Plan:
    return with_code(restore(study.text), study.codes)


def plan_of(study: Plan | Parcel) -> Plan:
    return study if isinstance(study, Plan) else _unpacked(study)


def run_batch(
    driver: str, study: Plan | Parcel, wanted: tuple[str, ...], batch: tuple[int, str, Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    check_release(driver)
    _, controller, scenarios = batch
    results = simulate(plan_of(study), controller, scenarios, wanted)
    return {name: results[name] for name in wanted}


def try_step(driver: str, study: Plan | Parcel, job: tuple[str, dict[str, np.ndarray], float]) -> str | None:
    """The warning, if there is one, for a controller, its scenarios and the effort to spend."""
    check_release(driver)
    plan = plan_of(study)
    controller, scenarios, effort = job
    return step_warning(plan, controller, scenarios, simulate(plan, controller, scenarios), effort)


def _store(location: str, token: str) -> Store:
    """The store as it is now. The token tells it from an earlier one at the same place."""
    try:
        store = Store.at(location)
    except StudyError as error:
        raise UnusableStore(
            f"a worker cannot use the store: on {socket.gethostname()}, {str(error).partition('. `robust run')[0]}. "
            "Put it on a file system that all workers share, or on S3."
        ) from None
    if store.token != token:
        raise UnusableStore(
            f"a worker on {socket.gethostname()} finds another study in {location}. Was it replaced, or is the file "
            "system not shared?"
        )
    return store


@lru_cache(maxsize=4)
def _store_of_run(location: str, token: str, run_id: str, codes: tuple[Code, ...]) -> Store:
    """Opened once by each worker in each run. A later run may find another plan or stamp under the same token."""
    store = _store(location, token)
    return replace(store, plan=with_code(store.plan, codes))


def check_worker(driver: str, location: str | None, token: str) -> None:
    check_release(driver)
    if location:
        _store(location, token)


def run_chunk(driver: str, location: str, token: str, run_id: str, codes: tuple[Code, ...], index: Index) -> None:
    check_release(driver)
    write_chunk(_store_of_run(location, token, run_id, codes), index)


def write_chunk(store: Store, index: Index) -> None:
    """Simulates one chunk, and stores its results."""
    store.write(index, simulate(store.plan, store.plan.controllers[index[0]], store.scenarios(index)))
