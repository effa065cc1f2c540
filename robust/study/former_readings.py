"""Tells a correction to how a study is read from an edit of the study.

Under numerics 1 the same files could give another identity. Each function here redoes one such reading, and keeps it
only where it gives just what was stored.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from robust.engine import Correction
from robust.errors import StudyError
from robust.language.parser import parse
from robust.model import printer
from robust.model.expression import NOISES, Expr, apply, arguments_of, function_of, has_noise, number
from robust.study.plan import Plan
from robust.study.sampling import corner_count
from robust.study.stored_log import StoredLog
from robust.study.tables.layout import clean
from robust.study.tables.sheet import Sheet

Identity = Mapping[str, Any]

_FORMER_CLOCK = re.compile(r"(t|time)\s*([(\[/].*)?", re.IGNORECASE)


def reread(old: Identity, new: Identity, plan: Plan) -> tuple[Identity, set[Correction]]:
    """`new` as numerics 1 had it, as far as that explains how it differs from `old`; and the corrections that do.

    `old` was stored under numerics 1, and `new` is the identity of the user's `plan`. What still differs is an edit.
    """
    found = set()
    for correction, undo in (
        (Correction.CHAINED_NOISE, _with_chains_apart),
        (Correction.LOG_CLOCK, _with_former_clocks),
        (Correction.FIXED_DRAWS, _without_idle_draws),
    ):
        former = undo(old, new, plan)
        if former != new:
            new = former
            found.add(correction)
    return new, found


def _with_chains_apart(old: Identity, new: Identity, plan: Plan) -> Identity:
    """a < noise < b was a < noise and noise < b, with two sources."""
    return _apart_where_stored(old, new)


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
        arguments = [rebuilt(argument) for argument in arguments_of(part)]
        if function_of(part) in NOISES:
            arguments[-1] = number(next(numbers))
        return apply(function_of(part), *arguments)

    return rebuilt(expression)


def _with_former_clocks(old: Identity, new: Identity, plan: Plan) -> Identity:
    """The times were the column t or time in any letter case, or else the first named one, as they were written."""
    hashes = dict(new["tables"])
    for key, label in zip(plan.tables, new["tables"], strict=True):
        stored = old["tables"].get(label)
        if stored is None or stored == hashes[label] or plan.directory is None:
            continue
        former = _former_log(plan.directory / key[0], key[1])
        if former and StoredLog(key, *former).sha256 == stored:
            hashes[label] = stored
    return {**new, "tables": hashes}


def _former_log(path: Path, column: str) -> tuple[list[float], list[float]] | None:
    with suppress(StudyError):
        sheet = Sheet(path, [clean(column)])
        named = [index for index, heading in enumerate(sheet.headings) if heading]
        index = sheet.find(column)
        clock = next((index for index in named if _FORMER_CLOCK.fullmatch(sheet.headings[index])), named[0])
        return sheet.numbers(clock).tolist(), sheet.numbers(index).tolist()
    return None


def _without_idle_draws(old: Identity, new: Identity, plan: Plan) -> Identity:
    """A name that `--set` fixed left the design, and the others moved up."""
    if "fixed" in old["sampling"] or "fixed" not in new["sampling"]:
        return new
    if any(name not in old.get("set", {}) for name in plan.fixed):  # the stored study varied it: fixing it is an edit
        return new
    sampling = {name: value for name, value in new["sampling"].items() if name != "fixed"}
    if "samples" in sampling and plan.sampling.method == "corners":
        sampling["samples"] = corner_count(plan.uncertain)
    return {**new, "sampling": sampling}
