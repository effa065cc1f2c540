"""The [tune] table."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

from robust.errors import StudyError, located, quoted
from robust.language.parser import Parser, syntax_tree
from robust.language.readers import read_choice, read_dotted, read_flag, read_text
from robust.language.records import Record, checked, entries
from robust.model import printer
from robust.model.expression import Expr
from robust.study.distributions import Distribution, is_distribution
from robust.study.settings import positive_number, read_number, whole_in

BATCH = 32
_MOST_IN_GRID = 1000
_STATISTICS = {"mean": 1, "max": 1, "min": 1, "quantile": 2, "cvar": 2}  # with how many arguments each takes


@dataclass(frozen=True)
class Objective:
    """A statistic of an expression of metrics, over a trial's scenarios."""

    statistic: str
    of: Expr
    level: float | None = None

    @classmethod
    def read(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        text = read_text(value)
        call = syntax_tree(text)
        parser = Parser(text)
        name = call.func.id.lower() if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) else ""
        if not isinstance(call, ast.Call) or call.keywords or len(call.args) != _STATISTICS.get(name):
            forms = "mean(x), max(x), min(x), quantile(x, 0.9) or cvar(x, 0.9)"
            raise StudyError(f"{quoted(text)} is not an objective. Write {forms}, where x is an expression of metrics.")
        level = read_number(parser.read(call.args[1])) if len(call.args) > 1 else None
        if level is not None and not 0 <= level <= 1:
            raise StudyError(f"the level in {quoted(text)} must be from 0 to 1.")
        return cls(name, parser.read(call.args[0]), level)

    def __str__(self) -> str:
        level = "" if self.level is None else f", {self.level!r}"
        return f"{self.statistic}({printer.text(self.of)}{level})"


def _read_range(value: Any) -> Distribution:
    if isinstance(value, Mapping) and (keys := [key for key in value if str(key).lower() == "step"]):
        with located("step"):
            step = positive_number()(value[keys[0]])
        return _grid(Distribution.read({key: x for key, x in value.items() if key != keys[0]}), step)
    distribution = Distribution.read(value)
    if distribution.kind not in ("uniform", "loguniform", "choice", "percent"):
        raise StudyError(f"a gain's range is uniform, loguniform or choice, not {distribution.kind}. Or use percent.")
    return distribution.narrowed()


def _grid(span: Distribution, step: float) -> Distribution:
    """A choice of values, in decimal arithmetic: three steps of 0.1 are 0.3."""
    if span.kind != "uniform":
        raise StudyError("a `step` goes with a uniform range. For other spacings, list the values as a choice.")
    low, high, size = (Decimal(repr(x)) for x in (*span.values, step))
    count = int((high - low) / size + Decimal("1e-9")) + 1
    if not 2 <= count <= _MOST_IN_GRID:
        raise StudyError(
            f"a step of {step:g} gives {count:,} values. A grid has from 2 to {_MOST_IN_GRID:,}.", ("step",)
        )
    values = tuple(min(float(low + size * k), span.values[1]) for k in range(count))
    return Distribution("choice", values, span.min, span.max).narrowed()


def _read_confidence(value: Any) -> float:
    confidence = read_number(value)
    if not 0.5 <= confidence < 1:
        raise StudyError(f"this must be from 0.5 to below 1, as 0.95 is; not {quoted(value)}.")
    return confidence


def _read_switch(value: Any) -> bool:
    """--set gives text."""
    return read_flag({"true": True, "false": False}.get(value.lower(), value) if isinstance(value, str) else value)


def _read_sampler(value: Any) -> str:
    name = read_text(value).lower().replace("-", "").replace("nsgaii", "nsga2")
    return read_choice(name, ("guided", "nsga2", "tpe", "random"), "a sampler")


def _read_gains(value: Any) -> Mapping[str, Distribution]:
    return read_dotted(value, _read_range, is_distribution)


@dataclass(frozen=True, kw_only=True)
class Tune(Record):
    """The table [tune]."""

    controller: str = checked(read_text, "")
    trials: int = checked(whole_in(1, 100_000), 960)
    pass_rate: float = checked(positive_number(1), 1.0)
    sampler: str = checked(_read_sampler, "guided")
    batch: int = checked(whole_in(1, 100_000), BATCH)
    confidence: float | None = checked(_read_confidence, None)
    worst_case: bool = checked(_read_switch, False)
    validation: int | None = checked(whole_in(1, 1_000_000), None)
    minimize: Mapping[str, Objective] = entries(Objective.read)
    gains: Mapping[str, Distribution] = checked(_read_gains)

    def document(self) -> Mapping[str, Any]:
        settings = {name: value for name, value in vars(self).items() if value is not None}
        for name, usual in (("batch", BATCH), ("worst_case", False)):  # older journals do not name these
            if settings[name] == usual:
                del settings[name]
        settings["minimize"] = {name: str(objective) for name, objective in self.minimize.items()}
        return settings | {"gains": {name: span.document() for name, span in self.gains.items()}}
