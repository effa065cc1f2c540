"""Specs and expressions as the tables of a study file: data that both JSON and TOML can hold."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from robust.language.part import Part, spec_of
from robust.language.readers import is_sympy, read_expression
from robust.model import printer
from robust.model.expression import Expr, Number
from robust.model.plant import ParameterSpec
from robust.model.system import MetricSpec

_LABELS = ("unit", "meaning")


def document(value: Any, labels: bool = True) -> Any:
    """What a study file would say, without the defaults; and with or without units and meanings."""
    if isinstance(value, Part):
        value = spec_of(value)
    if is_sympy(value):
        value = read_expression(value)
    if isinstance(value, Number):
        value = int(value.value) if value.is_whole else value.value
    if isinstance(value, Expr):
        return printer.text(value)
    if dataclasses.is_dataclass(value):
        return _table(value, labels)
    if isinstance(value, Mapping):
        return {key: document(entry, labels) for key, entry in value.items()}
    if isinstance(value, tuple):
        return [document(entry, labels) for entry in value]
    return repr(value) if isinstance(value, float) and math.isinf(value) else value


def _table(spec: Any, labels: bool) -> Any:
    table = {}
    for field in dataclasses.fields(spec):
        value = getattr(spec, field.name)
        if value == field.default or not field.compare or (field.name in _LABELS and not labels):
            continue
        if (written := document(value, labels)) != {}:
            table[field.name] = written
    if isinstance(spec, MetricSpec):
        reducer, signal = table.pop("reducer"), table.pop("of")
        return {reducer: reducer == "growth_rate" or signal, **table}
    if isinstance(spec, ParameterSpec) and len(table) == 1:
        return table["value"]
    return table
