"""What workers do. They need this package and the store, and nothing of the user's."""

import threading
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

import robust
from robust.engine import NUMERICS
from robust.engine.kernel import Kernel
from robust.errors import StudyError
from robust.execution.refinement import step_warning
from robust.store.arrays import Index
from robust.store.cube import Cube
from robust.store.files import UnusableStore
from robust.study.plan import Plan, restore


def release() -> str:
    return f"{robust.__version__} (numerics {NUMERICS})"


def check_release(driver: str) -> None:
    if release() != driver:
        raise UnusableStore(f"a worker has robust {release()}, but this is {driver}. Install the same release on all.")


_building = threading.Lock()  # threads that want one kernel would each build it


@lru_cache(maxsize=64)
def _kernel(plan: Plan, controller: str, varied: tuple[str, ...], wanted: tuple[str, ...] | None) -> Kernel:
    needed = plan.metrics if wanted is None else {*wanted, *plan.required_metrics}
    return Kernel(plan.program(controller, varied), [name for name in plan.metrics if name in needed])


def simulate(
    plan: Plan, controller: str, scenarios: Mapping[str, np.ndarray], wanted: tuple[str, ...] | None = None
) -> dict[str, np.ndarray]:
    """`diverged_at`, `passed`, and the metrics that are required or `wanted`, by default all.

    `scenarios` may vary more names than the plan does.
    """
    with _building:
        kernel = _kernel(plan, controller, tuple(name for name in scenarios if name != "sample"), wanted)
    results = kernel(scenarios)
    return results | {"passed": plan.passed({**scenarios, **results})}


def _plan(study: Plan | str) -> Plan:
    return restore(study) if isinstance(study, str) else study


def run_batch(
    driver: str, study: Plan | str, wanted: tuple[str, ...], batch: tuple[int, str, Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    check_release(driver)
    results = simulate(_plan(study), *batch[1:], wanted)
    return {name: results[name] for name in wanted}


def try_step(driver: str, study: Plan | str, job: tuple[str, dict[str, np.ndarray], float]) -> str | None:
    """The warning, if there is one, for a controller, its scenarios and the effort to spend."""
    check_release(driver)
    plan, (controller, scenarios, effort) = _plan(study), job
    return step_warning(plan, controller, scenarios, simulate(plan, controller, scenarios), effort)


@lru_cache(maxsize=4)
def _cube(location: str, token: str) -> Cube:
    """The token is only part of the key: it tells a store from an earlier one at the same place."""
    try:
        cube = Cube.at(location)
    except StudyError as error:
        raise UnusableStore(
            f"a worker cannot use the store ({error}) Put it on a file system that all workers share."
        ) from None
    if cube.token != token:
        raise UnusableStore(
            f"a worker finds another study in {location}. Was it replaced, or is the file system not shared?"
        )
    return cube


def check_worker(driver: str, location: str | None, token: str) -> None:
    check_release(driver)
    if location:
        _cube(location, token)


def run_chunk(driver: str, location: str, token: str, index: Index) -> None:
    check_release(driver)
    write_chunk(_cube(location, token), index)


def write_chunk(cube: Cube, index: Index) -> None:
    cube.write(index, simulate(cube.plan, cube.plan.controllers[index[0]], cube.scenarios(index)))
