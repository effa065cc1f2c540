"""What decides a plan's numbers, and so whether a store or a journal belongs to it."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from robust.errors import quoted
from robust.model.expression import names_in
from robust.model.names import equations
from robust.model.plant import StateSpec
from robust.model.system import SystemSpec
from robust.study.plan import Plan
from robust.study.plan_text import plan_document, stored_logs, stored_lookups
from robust.study.sampling import idle_dimensions


def identity_of(plan: Plan) -> dict[str, Any]:
    """What decides the numbers in the cube, but for how many samples it has."""
    tables = plan_document(plan, labels=False)
    for label in ("title", "units", "tune"):
        tables.pop(label, None)
    tables["sampling"] = {"method": plan.sampling.method, "seed": plan.sampling.seed}
    tables.pop("uncertain", None)
    if plan.uncertain:
        tables["uncertain"] = {name: distribution.document() for name, distribution in plan.uncertain.items()}
        if pairs := {f"{a} with {b}": rho for a, b, rho in plan.sampling.correlation or () if rho}:
            tables["sampling"]["correlation"] = pairs
    if places := idle_dimensions(plan.uncertain, plan.fixed, plan.sampling.method):
        tables["sampling"]["fixed"] = places
    tables["tables"] = {log.label: log.sha256 for log in stored_logs(plan)}
    if plan.lookups:
        tables["lookups"] = {
            ", ".join(map(str, [x["file"], *x["columns"]])): sha256_of(x) for x in stored_lookups(plan)
        }
    tables["order of dimensions"] = list(plan.sizes)
    others = {name.partition(".")[0] for x, _ in equations(plan.system) for name in names_in(x)}
    tables["controller"] = {k: x for k, x in tables.get("controller", {}).items() if k in (*plan.controllers, *others)}
    return tables


def with_one_method(identity: Mapping[str, Any]) -> dict[str, Any]:
    """An identity as numerics 1 had it: where the method is left to each scenario, it was Euler's for all."""
    return {**identity, "time": {"method": "euler", **identity.get("time", {})}}


def with_order_of(system: SystemSpec, stored: SystemSpec) -> SystemSpec:
    """`system` with its states in the stored order. That is no part of an identity, but it rounds implicit steps."""

    def ordered(states: Mapping[str, StateSpec], model: Mapping[str, StateSpec]) -> dict[str, StateSpec]:
        return {name: states[name] for name in [*model, *states] if name in states}

    controllers = dict(system.controllers)
    for name in controllers.keys() & stored.controllers.keys():
        states = ordered(controllers[name].states, stored.controllers[name].states)
        controllers[name] = replace(controllers[name], states=states)
    plant = replace(system.plant, states=ordered(system.plant.states, stored.plant.states))
    return replace(system, plant=plant, controllers=controllers)


def sha256_of(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    """How two identities differ, in words. A table that one of them lacks counts as empty."""
    has_table = isinstance(old, dict) or isinstance(new, dict)
    old_table, new_table = old or {}, new or {}
    if has_table and isinstance(old_table, dict) and isinstance(new_table, dict):
        for name in dict.fromkeys([*old_table, *new_table]):
            yield from differences(old_table.get(name), new_table.get(name), _inner_key(key, name))
    elif old != new:
        before, now = ("not given" if value is None else quoted(value, 60) for value in (old, new))
        if before == now or key.startswith(("[tables]", "[lookups]", "[listed]")):
            yield f"{key} has changed"
        else:
            yield f"{key} was {before}, and is now {now}"


def _inner_key(key: str, name: str) -> str:
    """The next of "[plant]", "[plant] states" and "[plant] states.x"."""
    if not key:
        return f"[{name}]"
    return f"{key}.{name}" if " " in key else f"{key} {name}"
