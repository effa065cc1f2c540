"""A plan's closed loops, and their constants."""

from collections.abc import Iterable, Mapping

from robust.engine import CompiledLoop, Constant, Loop
from robust.model.expression import names_in
from robust.study.plan import Plan, per_plan


def compiled(plan: Plan, controller: str, also_varied: Iterable[str] = ()) -> CompiledLoop:
    """The loop that this controller closes. It takes a value for the plan's varied names, and for `also_varied`."""
    return _compiled(plan, controller, tuple(dict.fromkeys([*plan.varied, *also_varied])))


@per_plan
def _compiled(plan: Plan, controller: str, varied: tuple[str, ...]) -> CompiledLoop:
    method, seed = plan.system.time.method, plan.sampling.seed
    required = tuple(dict.fromkeys(name for condition in plan.require.values() for name in names_in(condition)))
    loop = Loop(plan.system, controller, varied, method, seed, plan.tables, lookups=plan.lookups, followed=required)
    return CompiledLoop(loop)


def constants(plan: Plan, also_varied: Iterable[str] = ()) -> Mapping[str, Constant]:
    """The names that keep one value over a run, under any of the plan's controllers."""
    return _constants(plan, tuple(also_varied))


@per_plan
def _constants(plan: Plan, also_varied: tuple[str, ...]) -> dict[str, Constant]:
    loops = [compiled(plan, controller, also_varied) for controller in plan.controllers]
    return {name: constant for loop in loops for name, constant in loop.constants.items()}


def varied_in(values: Iterable[Constant]) -> list[str]:
    """The varied names that these depend on."""
    return list(dict.fromkeys(name for value in values for name in value.varied))


def clock_names(plan: Plan) -> list[str]:
    """The varied names that the clock depends on. Only scenarios that agree in them can share lanes."""
    return varied_in(compiled(plan, plan.controllers[0]).clock.values())


def is_external(plan: Plan) -> bool:
    """Whether running the plan runs external code."""
    return bool(plan.system.plant.fmu or any(plan.system.laws[name].code for name in plan.controllers))
