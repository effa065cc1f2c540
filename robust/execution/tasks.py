"""What workers do. They need this package and the store, and nothing of the user's."""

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


@lru_cache(maxsize=64)
def _kernel(plan: Plan, controller: str, varied: tuple[str, ...]) -> Kernel:
    return Kernel(plan.program(controller, varied))


def simulate(plan: Plan, controller: str, scenarios: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The metrics, `diverged_at` and `passed`. `scenarios` may vary more names than the plan does."""
    results = _kernel(plan, controller, tuple(name for name in scenarios if name != "sample"))(scenarios)
    return results | {"passed": plan.passed({**scenarios, **results})}


def run_batch(
    driver: str, study: str, wanted: tuple[str, ...], batch: tuple[int, str, Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    check_release(driver)
    results = simulate(restore(study), *batch[1:])
    return {name: results[name] for name in wanted}


def try_step(driver: str, study: str, job: tuple[str, dict[str, np.ndarray], float]) -> str | None:
    """The warning, if there is one, for a controller, its scenarios and the effort to spend."""
    check_release(driver)
    plan, (controller, scenarios, effort) = restore(study), job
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
    cube = _cube(location, token)
    cube.write(index, simulate(cube.plan, cube.plan.controllers[index[0]], cube.scenarios(index)))
