"""An expression as text that the parser reads back. Text is how a model is stored and sent to workers."""

from itertools import pairwise

from robust.model.expression import (
    COMPARISONS,
    DEFAULTS,
    NOISES,
    ONE,
    SIGNATURES,
    Call,
    Expr,
    Name,
    Number,
    TableKey,
    Text,
    arguments_of,
    divisor_in,
    function_of,
    has_noise,
    negated_in,
    negative,
    table_key,
)

# How tightly a piece of text binds
OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(9)

_LOGIC = {"or": OR, "and": AND}


def text(expression: Expr, binding: int = OR) -> str:
    """`expression` as text, in brackets if it binds less tightly than `binding`."""
    written, tightness = _write(expression)
    return written if tightness >= binding else f"({written})"


def _write(expression: Expr) -> tuple[str, int]:
    match expression:
        case Name(name):
            return name, ATOM
        case Text(words):
            return _in_quotes(words), ATOM
        case Number(value):
            return str(int(value)) if expression.is_whole else repr(value), SIGN if value < 0 else ATOM
        case Call("pi"):
            return "pi", ATOM
        case Call("+", terms):
            return _sum(terms), SUM
        case Call("*"):
            return _product(expression)
        case Call("^", (base, Number(-1.0))):
            return f"1/{text(base, POWER)}", PRODUCT
        case Call("^", (base, exponent)):
            return f"{text(base, ATOM)}**{text(exponent, SIGN)}", POWER
    return _call(expression.function, expression.arguments)


def _sum(terms: tuple[Expr, ...]) -> str:
    pieces = [text(terms[0], PRODUCT)]
    for term in terms[1:]:
        if isinstance(term, Number) and term.value < 0:
            pieces.append(f"- {text(negative(term))}")
        elif subtracted := negated_in(term):
            pieces.append(f"- {text(subtracted, PRODUCT)}")
        else:
            pieces.append(f"+ {text(term, PRODUCT)}")
    return " ".join(pieces)


def _product(product: Call) -> tuple[str, int]:
    if negated := negated_in(product):
        return "-" + text(negated, POWER), SIGN
    first, *rest = product.arguments
    pieces = [text(first, PRODUCT if divisor_in(first) else SIGN)]
    for factor in rest:
        divisor = divisor_in(factor)
        pieces.append("/" + text(divisor, POWER) if divisor else "*" + text(factor, POWER))
    return "".join(pieces), PRODUCT


def _shares_noise(tests: tuple[Expr, ...]) -> bool:
    """Whether these are a < b < c with noise in b. Written with `and`, b would be drawn twice."""
    if not all(function_of(test) in COMPARISONS for test in tests):
        return False
    sides = [arguments_of(test) for test in tests]
    if any(left[1] != right[0] for left, right in pairwise(sides)):
        return False
    return any(has_noise(left) for left, _ in sides[1:])


def _call(name: str, arguments: tuple[Expr, ...]) -> tuple[str, int]:
    if name == "and" and _shares_noise(arguments):
        links = [f" {COMPARISONS[function_of(test)]} {text(arguments_of(test)[1], SUM)}" for test in arguments]
        return text(arguments_of(arguments[0])[0], SUM) + "".join(links), COMPARISON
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
        written = [_points(written)]
    if name == "lookup":
        written = _lookup(arguments)
    if name in SIGNATURES:
        named = list(zip(SIGNATURES[name], arguments, strict=False))[2:]
        written[2:] = [f"{key}={text(value)}" for key, value in named if value != DEFAULTS.get(key)]
    return f"{name}({', '.join(written)})", ATOM


def _points(written: list[str]) -> str:
    return "[" + ", ".join(f"[{x}, {y}]" for x, y in zip(written[::2], written[1::2], strict=True)) + "]"


def _lookup(arguments: tuple[Expr, ...]) -> list[str]:
    if not isinstance(arguments[0], Text):
        return [_points([text(x) for x in arguments[:-1]]), text(arguments[-1])]
    written = []
    for argument in arguments:
        prefix = {"column": "", "by": "by="}.get(function_of(argument))
        written.append(text(argument) if prefix is None else prefix + text(arguments_of(argument)[0]))
    return written


def table_call(key: TableKey) -> str:
    """The call of `table` that has this key."""
    file, column = (_in_quotes(part) if isinstance(part, str) else str(part) for part in key[:2])
    return f"table({', '.join([file, column, *table_options(key)])})"


def table_options(key: TableKey) -> list[str]:
    """Each option of a call of `table`, such as "hold=true"."""
    written = []
    for option in key[2:]:
        name = option.function
        value = option.arguments[0]
        if name in ("hold", "dayfirst"):
            written.append(f"{name}={'true' if value == ONE else 'false'}")
        else:
            written.append(f"{name}={text(value)}")
    return written


def _in_quotes(words: str) -> str:
    return f"'{words}'" if '"' in words else f'"{words}"'
