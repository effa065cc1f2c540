"""SymPy to text that the parser reads back. Text is how a model is stored and sent to workers."""

import re
from itertools import pairwise

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from robust.errors import StudyError, quoted
from robust.model.functions import COMPARISONS, NATIVE, NOISES, Expr, TableKey, function_name, has_noise, table_key
from robust.model.spelling import plain

# How tightly a piece of text binds
OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(9)

_NAME = re.compile(r"[\w.]+")
_LOGIC = {"or": OR, "and": AND}
_SYMPY_NAMES = {
    sympy.Min: "min",
    sympy.Max: "max",
    sympy.Mod: "mod",
    sympy.And: "and",
    sympy.Or: "or",
    sympy.Not: "not",
    sympy.Lt: "less",
    sympy.Le: "less_equal",
    sympy.Gt: "greater",
    sympy.Ge: "greater_equal",
    sympy.Eq: "equal",
    sympy.Ne: "unequal",
}
_ATOMS = {sympy.pi: "pi", sympy.E: "exp(1)", sympy.true: "1", sympy.false: "0"}


def text(expression: Expr, binding: int = OR) -> str:
    """`expression` as text, in brackets if it binds less tightly than `binding`."""
    written, tightness = _write(expression)
    return written if tightness >= binding else f"({written})"


def _write(expression: Expr) -> tuple[str, int]:
    if isinstance(expression, sympy.Symbol):
        if not _NAME.fullmatch(plain(expression.name)):  # Symbol("a-b") would be read back as a difference
            raise StudyError(f"the symbol {quoted(expression.name)} cannot be a name. Use letters, digits and _.")
        return expression.name, ATOM
    if expression in _ATOMS:
        return _ATOMS[expression], ATOM
    if expression.is_Number and expression is not sympy.nan:
        written = str(int(expression)) if expression.is_Integer else repr(float(expression))
        return written, SIGN if written.startswith("-") else ATOM
    if expression.is_Add:
        return _sum(expression.args), SUM
    if expression.is_Mul:
        return _product(expression.args)
    if expression.is_Pow:
        return _power(*expression.args)
    if isinstance(expression, sympy.Piecewise):
        return _choice(expression.args), ATOM
    if expression.func in _SYMPY_NAMES:
        return _call(_SYMPY_NAMES[expression.func], expression.args)
    if isinstance(expression, AppliedUndef) or expression.func in NATIVE.values():
        return _call(function_name(expression), expression.args)
    raise StudyError(f"{quoted(str(expression))} is outside the expression language. Write it with other functions.")


def _sum(terms: tuple[Expr, ...]) -> str:
    written = text(terms[0], PRODUCT)
    for term in terms[1:]:
        if term.is_Number and term < 0:
            written += f" - {text(-term)}"
        elif (
            term.is_Mul
            and len(term.args) == 2
            and term.args[0] is sympy.S.NegativeOne
            and not _is_inverse(term.args[1])
        ):
            written += f" - {text(term.args[1], PRODUCT)}"
        else:
            written += f" + {text(term, PRODUCT)}"
    return written


def _is_inverse(factor: Expr) -> bool:
    return bool(factor.is_Pow) and factor.exp is sympy.S.NegativeOne


def _product(factors: tuple[Expr, ...]) -> tuple[str, int]:
    if len(factors) == 2 and factors[0] is sympy.S.NegativeOne and not _is_inverse(factors[1]):
        return "-" + text(factors[1], POWER), SIGN
    rest = [("/" + text(x.base, POWER)) if _is_inverse(x) else ("*" + text(x, POWER)) for x in factors[1:]]
    return text(factors[0], PRODUCT if _is_inverse(factors[0]) else SIGN) + "".join(rest), PRODUCT


def _power(base: Expr, exponent: Expr) -> tuple[str, int]:
    if exponent is sympy.S.Half:
        return f"sqrt({text(base)})", ATOM
    if exponent is sympy.S.NegativeOne:
        return f"1/{text(base, POWER)}", PRODUCT
    return f"{text(base, ATOM)}**{text(exponent, SIGN)}", POWER


def _choice(pieces: tuple[Expr, ...]) -> str:
    value, condition = pieces[0].args
    if condition is sympy.true:
        return text(value)
    if len(pieces) == 1:
        raise StudyError("a Piecewise must cover every case. End it with (value, True).")
    return f"where({text(condition)}, {text(value)}, {_choice(pieces[1:])})"


def _shares_noise(tests: tuple[Expr, ...]) -> bool:
    """Whether these are a < b < c with noise in b. Written with `and`, b would be drawn twice."""
    if not all(isinstance(test, AppliedUndef) and function_name(test) in COMPARISONS for test in tests):
        return False
    if any(left.args[1] != right.args[0] for left, right in pairwise(tests)):
        return False
    return any(has_noise(test.args[0]) for test in tests[1:])


def _call(name: str, arguments: tuple[Expr, ...]) -> tuple[str, int]:
    if name == "and" and _shares_noise(arguments):
        links = [f" {COMPARISONS[function_name(test)]} {text(test.args[1], SUM)}" for test in arguments]
        return text(arguments[0].args[0], SUM) + "".join(links), COMPARISON
    if name in _LOGIC:
        return f" {name} ".join(text(argument, _LOGIC[name] + 1) for argument in arguments), _LOGIC[name]
    if name == "not":
        return f"not {text(arguments[0], NOT)}", NOT
    if name in COMPARISONS:
        return f"{text(arguments[0], SUM)} {COMPARISONS[name]} {text(arguments[1], SUM)}", COMPARISON
    if name == "table":
        return table_call(table_key(arguments)), ATOM
    written = [text(argument) for argument in (arguments[:-1] if name in NOISES else arguments)]
    if name in ("normal", "uniform") and (hold := written.pop()) != "0":
        written.append(f"hold={hold}")
    if name in ("steps", "ramps"):
        written = [
            "[" + ", ".join(f"[{t}, {value}]" for t, value in zip(written[::2], written[1::2], strict=True)) + "]"
        ]
    return f"{name}({', '.join(written)})", ATOM


def table_call(key: TableKey) -> str:
    """The call of `table` that has this key."""
    file, column = (_in_quotes(part) if isinstance(part, str) else str(part) for part in key[:2])
    return f"table({', '.join([file, column, *table_options(key)])})"


def table_options(key: TableKey) -> list[str]:
    """Each option of a call of `table`, such as "hold=true"."""
    written = []
    for option in key[2:]:
        name, value = function_name(option), option.args[0]
        if name in ("hold", "dayfirst"):
            written.append(f"{name}={'true' if value else 'false'}")
        else:
            written.append(f"{name}={_in_quotes(value.name) if isinstance(value, Str) else text(value)}")
    return written


def _in_quotes(words: str) -> str:
    return f"'{words}'" if '"' in words else f'"{words}"'
