"""Tells a correction to how a study is read from an edit of the study.

Under numerics 1 the same files could give another plan. Each function here redoes one such reading, and keeps it only
where it gives just what was stored.
"""

import dataclasses
import json
import re
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import sympy

from robust.engine.corrections import Correction
from robust.errors import StudyError
from robust.model import printer
from robust.model.functions import NOISES, Expr, TableKey, function_name, has_noise
from robust.model.parser import parse
from robust.study.plan import Plan, restore
from robust.study.sampling import corner_count, idle_dimensions
from robust.study.tables.layout import clean
from robust.study.tables.sheet import Sheet

_FORMER_CLOCK = re.compile(r"(t|time)\s*([(\[/].*)?", re.IGNORECASE)


def reread(stored: Plan, plan: Plan) -> tuple[Plan, set[Correction]]:
    """`plan` as numerics 1 read it, as far as that explains how it differs from `stored`; and the corrections that do.

    `stored` comes from a store of numerics 1, and `plan` from the user's study. What still differs is an edit.
    """
    found = set()
    for correction, undo in (
        (Correction.CHAINED_NOISE, _with_chains_apart),
        (Correction.LOG_CLOCK, _with_former_clocks),
        (Correction.FIXED_DRAWS, _without_idle_draws),
    ):
        if (former := undo(stored, plan)) is not None:
            plan = former
            found.add(correction)
    return plan, found


def _with_chains_apart(stored: Plan, plan: Plan) -> Plan | None:
    """a < noise < b was a < noise and noise < b, with two sources."""
    document = plan.document()
    former = _apart_where_stored(stored.document(), document)
    if former == document:
        return None
    undone = dataclasses.replace(plan, system=restore(json.dumps(former)).system)
    return undone if undone.identity() != plan.identity() else None


def _apart_where_stored(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: _apart_where_stored(old.get(key), entry) for key, entry in new.items()}
    if isinstance(old, str) and isinstance(new, str) and old != new:
        with suppress(StudyError):  # a title is no expression
            if has_noise(parse(new)) and printer.text(parse(printer.text(_separate_sources(parse(new))))) == old:
                return old
    return new


def _separate_sources(expression: Expr) -> Expr:
    numbers = count()

    def rebuilt(part: Expr) -> Expr:
        if not has_noise(part):
            return part
        arguments = [rebuilt(argument) for argument in part.args]
        if part.is_Function and function_name(part) in NOISES:
            arguments[-1] = sympy.Integer(next(numbers))
        return part.func(*arguments, evaluate=False)

    return rebuilt(expression)


def _with_former_clocks(stored: Plan, plan: Plan) -> Plan | None:
    """The times were the column t or time in any letter case, or else the first named one, as they were written."""
    former: dict[TableKey, Any] = {}
    for key, signal in plan.tables.items():
        old = stored.tables.get(key)
        if old is None or old == signal or plan.directory is None:
            continue
        if _former_signal(plan.directory / key[0], key[1]) == old:
            former[key] = old
    return dataclasses.replace(plan, tables={**plan.tables, **former}) if former else None


def _former_signal(path: Path, column: str) -> tuple[list[float], list[float]] | None:
    with suppress(StudyError):
        sheet = Sheet(path, [clean(column)])
        named = [index for index, heading in enumerate(sheet.headings) if heading]
        index = sheet.find(column)
        clock = next((index for index in named if _FORMER_CLOCK.fullmatch(sheet.headings[index])), named[0])
        return sheet.numbers(clock).tolist(), sheet.numbers(index).tolist()
    return None


def _without_idle_draws(stored: Plan, plan: Plan) -> Plan | None:
    """A name that `--set` fixed left the design, and the others moved up."""
    if stored.fixed or not idle_dimensions(plan.uncertain, plan.fixed, plan.sampling.method):
        return None
    if any(name not in stored.system.set for name in plan.fixed):  # the stored study varied it: fixing it is an edit
        return None
    update: dict[str, Any] = {"fixed": None}
    if plan.sampling.method == "corners":
        update["samples"] = corner_count(plan.uncertain)
    return dataclasses.replace(plan, fixed={}, sampling=plan.sampling.model_copy(update=update))
