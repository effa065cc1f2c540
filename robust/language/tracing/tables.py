"""Reads the arguments that plants and controllers share when they are traced."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from robust.errors import StudyError, located, quoted, suggestion
from robust.language.documents import document
from robust.language.part import Part
from robust.language.readers import read_expression, read_table
from robust.language.tracing.naming import distinct, name_of
from robust.language.tracing.parameters import Formula, name_clash
from robust.language.tracing.terms import Operand, Term, leaf, leaves_in
from robust.model.expression import Expr, Name, Number
from robust.model.spelling import checked_name

Table = dict[str, dict[str, Any]]


def read_signals(given: Any, key: str, bare: str = "") -> Table:
    """The fields of each signal, from a list of names or a dict. A bare value is the field `bare`."""
    with located(key):
        if given is None or isinstance(given, str | list | tuple):
            names = [given] if isinstance(given, str) else given or []
            if not all(isinstance(name, str) for name in names):
                raise StudyError(f"expected names, or a dict by name, got {quoted(list(names))}.")
            if len(set(names)) < len(names):
                raise StudyError(f"{quoted(list(names))} has a name twice. Name each once.")
            given = {name: {} for name in names}
        table = {}
        for name, entry in read_table(given, lambda label: checked_name(name_of(label))).items():
            if isinstance(entry, Part):
                entry = document(entry)
            if not isinstance(entry, Mapping) and not bare:
                raise StudyError(f'expected its fields, such as {{"unit": "m"}}, got {quoted(entry)}.', (name,))
            table[name] = dict(entry) if isinstance(entry, Mapping) else {bare: entry}
        return table


def with_labels(table: Table, names: list[str], key: str) -> Table:
    """The fields for each of a system's signals, of which `table` may have some."""
    for name in table:
        if name not in names:
            raise StudyError(f"the system has no {quoted(name)}. {suggestion(name, names)}", (key,))
    return {name: table.get(name, {}) for name in names}


def read_initial(initial: Any, labels: list[str]) -> list[dict[str, Any]]:
    """The fields of each state, from one value for all, a value for each, or a dict of some by name."""
    if isinstance(initial, Mapping):
        names = distinct(labels, ())
        return list(with_labels(read_signals(initial, "initial", "initial"), names, "initial").values())
    values = np.ravel(np.array(initial, dtype=object)).tolist()
    if np.ndim(initial) == 0:
        values *= len(labels)
    if len(values) != len(labels):
        states = ", ".join(map(name_of, labels))
        raise StudyError(f"expected a value for each of the {len(labels)} states ({states}), got {len(values)}.")
    return [{"initial": value} for value in values]


def starting_values(states: Sequence[Mapping[str, Any]]) -> list[float]:
    """Where a trace is checked. For an expression, 1 will do."""
    with located("initial"):
        expressions = [read_expression(fields.get("initial", 0)) for fields in states]
    return [x.value if isinstance(x, Number) else 1.0 for x in expressions]


def read_period(dt: Any) -> float | bool:
    """0 for continuous time, and True for any period."""
    if dt is None or isinstance(dt, bool):
        return bool(dt)
    if not isinstance(dt, numbers.Real) or not 0 <= float(dt) < math.inf:
        raise StudyError(f"expected a period above 0, 0 for continuous time, or True; got {quoted(dt)}.", ("dt",))
    return float(dt)


def read_parameters(given: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values that a function gets; and the entries that say more than a number, such as a unit or a formula."""
    values = {}
    declared = {}
    with located("parameters"):
        for key, entry in read_table(given or {}, str).items():
            is_described = isinstance(entry, Part) or (isinstance(entry, Mapping) and "value" in entry)
            if not is_described and not isinstance(entry, str) and not hasattr(entry, "free_symbols"):
                values[key] = entry
                continue
            declared[key] = entry
            fields = document(entry)
            with located(key):
                value = read_expression(fields["value"] if isinstance(fields, Mapping) else fields)
            is_number = isinstance(value, Number) and math.isfinite(value.value)
            values[key] = document(value) if is_number else Formula(1)
    return values, declared


def parameter_table(
    nominal: Mapping[Term, float], declared: Mapping[str, Any], roots: list[Operand], taken: list[str]
) -> tuple[dict[str, Any], dict[Term, Expr]]:
    """The table `parameters`, and the name of each one's leaf. Entries of an array that nothing reads are left out."""
    used = set(leaves_in(roots))
    terms = [term for term in nominal if term in used or "[" not in term.key[1]]
    read = {name_of(term.key[1]) for term in terms if term in used}
    for term in terms:
        if term not in used and name_of(term.key[1]) in read:
            raise name_clash(term.key[1])
    names = distinct([term.key[1] for term in terms], taken)
    table = {name: declared.get(term.key[1], nominal[term]) for name, term in zip(names, terms, strict=True)}
    return table, {term: Name(name) for name, term in zip(names, terms, strict=True)}


def leaf_names(states: Sequence[str], inputs: Sequence[Expr]) -> dict[Term, Expr]:
    names: dict[Term, Expr] = {leaf("t"): Name("t")}
    names |= {leaf("x", place): Name(name) for place, name in enumerate(states)}
    return names | {leaf("u", place): expression for place, expression in enumerate(inputs)}


def state_table(states: Table, updates: Sequence[Expr], period: float | bool) -> Table:
    for name, fields in states.items():
        if "rate" in fields or "next" in fields:
            raise StudyError("the function gives its equation. Remove `rate` or `next`.", ("states", name))
    kind = "next" if period else "rate"
    return {name: {**fields, kind: x} for (name, fields), x in zip(states.items(), updates, strict=True)}
