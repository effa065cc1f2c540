"""Text to an expression, through Python's `ast` and a whitelist. The text is never run."""

import ast
import keyword
import math
import re

from robust.engine import FUNCTIONS
from robust.errors import StudyError, quoted, suggestion
from robust.model.expression import (
    DEFAULTS,
    MINUS_ONE,
    NOISES,
    ONE,
    PI,
    SIGNATURES,
    ZERO,
    Expr,
    Name,
    Number,
    Text,
    apply,
    arguments_of,
    function_of,
    inverse,
    negated_in,
    negative,
    number,
)
from robust.model.spelling import plain

MAX_LENGTH = 20_000
MAX_DEPTH = 50

_STRING = re.compile(r"""("[^"\\\n]*"|'[^'\\\n]*')""")
_WORD = re.compile(r"(?<![\w])[A-Za-z_]\w*")
_NUMBER_BEFORE_WORD = re.compile(r"(?<![\w.])((?>\.?\d[\d_.]*(?:[eE][+-]?\d+)?))(?=[A-Za-z])")  # 2x, 1in, 0x1f
_FOREIGN = re.compile(r"[^A-Za-z0-9_ .,+\-*/^()\[\]<>=!]|//")
# Python's keywords are good names here (`lambda` above all), so they pass through `ast` behind an underscore.
_ESCAPED = frozenset(keyword.kwlist) - {"and", "or", "not"}
_CONSTANTS: dict[str, Expr] = {"pi": PI, "inf": Number(math.inf)}
_COMPARISONS = {
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "unequal",
}
_REMEDIES = {
    "%": "Write mod(a, b).",
    "&": "Write `and`.",
    "|": "Write `or`, or abs(x).",
    "\\": "Write paths with /.",
}
_ABSENT = {
    "ln": "Write log(x).",
    "pow": "Write x^y.",
    **{f"arc{name}": f"Write a{name}." for name in ("sin", "cos", "tan", "tan2")},
    **dict.fromkeys(
        ("interp", "interp1", "interp1d", "interp2", "interp2d", "interpolate"),
        'Write lookup([[x, y], ...], x), or lookup("table.csv", "column", x).',
    ),
}
_OTHER_MATHS = dir(math)  # real functions, and so no misspellings of ours
# The options of `table`, in the order in which its call holds them, and what each takes
TABLE_OPTIONS = {
    "time": 'a column\'s name in quotes, or its number, as in time="elapsed"',
    "start": 'a number, or a time in quotes, as in start="10:30:00"',
    "scale": "a number, as in scale=1/60",
    "hold": "true or false",
    "decimal": '"," or "."',
    "dayfirst": "true or false",
}


def parse(text: str) -> Expr:
    return Parser(text).read(syntax_tree(text))


def syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise StudyError(f"the expression is longer than {MAX_LENGTH:,} characters. Split it with `let`.")
    pieces = _STRING.split(text)
    source = " ".join(piece if index % 2 else _as_python(piece, text) for index, piece in enumerate(pieces)).strip()
    if not source:
        raise StudyError("the expression is empty. Give a number or a formula.")
    try:
        return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise StudyError("the expression is nested too deeply. Split it with `let`.") from None
    except (SyntaxError, ValueError) as error:
        reason = str(getattr(error, "msg", error)).split(". Perhaps")[0].split(";")[0]
        raise StudyError(
            f"cannot read {quoted(text)}: {reason}. Check its brackets and operators: a product needs its *, "
            "equality is ==, and a choice is where(condition, yes, no)."
        ) from None


def _as_python(piece: str, text: str) -> str:
    piece = " ".join(plain(piece).split())
    if foreign := _FOREIGN.search(piece):
        remedy = _REMEDIES.get(foreign.group(), "The operators are + - * / ** ^, comparisons, and, or, not.")
        raise StudyError(f"{quoted(foreign.group())} has no meaning in {quoted(text)}. {remedy}")
    return _WORD.sub(_escape, _NUMBER_BEFORE_WORD.sub(r"\1 ", piece)).replace("^", "**")


def _escape(match: re.Match[str]) -> str:
    word = match.group()
    if word.startswith("_"):
        raise StudyError(f"{quoted(word)} is not a name. Names start with a letter.")
    if word.lower() in ("and", "or", "not"):
        return word.lower()
    return "_" + word if word in _ESCAPED else word


class Parser:
    """Reads the syntax tree of one expression."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.depth = 0
        self.sources = 0

    def read(self, node: ast.expr) -> Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise StudyError(f"the expression is nested more than {MAX_DEPTH} deep. Split it with `let`.")
        expression = self._read(node)
        self.depth -= 1
        return expression

    def _read(self, node: ast.expr) -> Expr:
        match node:
            case ast.Constant(value=int() | float() as value):
                return self._number(value)
            case ast.Name() | ast.Attribute():
                name = self._name(node)
                return _CONSTANTS[name] if name in _CONSTANTS else Name(name)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.read(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return negative(self.read(node.operand))
            case ast.UnaryOp(op=ast.Not()):
                return apply("not", self.read(node.operand))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                chain = self._chain(node, ast.Add, ast.Sub)
                return _sum([negative(term) if minus else term for minus, term in chain])
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                chain = self._chain(node, ast.Mult, ast.Div)
                return _product([inverse(factor) if over else factor for over, factor in chain])
            case ast.BinOp(op=ast.Pow()):
                return apply("^", self.read(node.left), self.read(node.right))
            case ast.BoolOp():
                return apply("and" if isinstance(node.op, ast.And) else "or", *map(self.read, node.values))
            case ast.Compare():
                return self._comparison(node)
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name, node)
            case ast.Call(func=ast.Attribute(attr=name)):
                raise StudyError(f"{quoted(ast.unparse(node))} is not allowed here. Write just {name}(...).")
            case ast.Tuple():
                raise StudyError(
                    f"{quoted(self.text)} has a comma outside a function call. Write decimals with a point."
                )
        raise self._refusal(node)

    def _refusal(self, node: ast.expr) -> StudyError:
        return StudyError(
            f"{quoted(ast.unparse(node))} is not allowed here. Use numbers, names, operators and functions."
        )

    def _number(self, value: float) -> Expr:
        if abs(value) > 1.7976931348623157e308 or math.isinf(value):
            raise StudyError(f"a number in {quoted(self.text)} is too large. The limit is 1e308; `inf` means no limit.")
        return number(float(value))

    def _name(self, node: ast.expr) -> str:
        parts = []
        while isinstance(node, ast.Attribute):
            parts.append(node.attr)
            node = node.value
        if not isinstance(node, ast.Name):
            raise StudyError(f"a dot in {quoted(self.text)} does not follow a name. Write thing.attribute.")
        return ".".join(part.lstrip("_") for part in [node.id, *reversed(parts)])

    def _chain(self, node: ast.expr, direct: type, opposite: type) -> list[tuple[bool, Expr]]:
        """a - b + c as one list, so that a long sum is not a deep one."""
        links = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, direct | opposite):
            links.append((isinstance(node.op, opposite), node.right))
            node = node.left
        return [(inverted, self.read(link)) for inverted, link in [(False, node), *reversed(links)]]

    def _comparison(self, node: ast.Compare) -> Expr:
        sides = [self.read(side) for side in [node.left, *node.comparators]]
        tests = [apply(_COMPARISONS[type(op)], *sides[index : index + 2]) for index, op in enumerate(node.ops)]
        return tests[0] if len(tests) == 1 else apply("and", *tests)

    def _call(self, written: str, node: ast.Call) -> Expr:
        name = written.lower()
        if name not in FUNCTIONS:
            raise StudyError(f"{quoted(written.lstrip('_'))} is not a function. {_instead_of(name, node)}")
        function = FUNCTIONS[name]
        wrong = StudyError(f"{quoted(ast.unparse(node))} has the wrong arguments. Write {function.usage}.")
        if name == "table":
            return self._table(node, wrong)
        if name == "lookup":
            return self._lookup(node, wrong)
        if name in SIGNATURES:
            return self._with_keywords(name, node, wrong)
        keywords = [[], ["hold"]] if name in ("normal", "uniform") else [[]]
        if len(node.args) not in function.counts or [keyword.arg for keyword in node.keywords] not in keywords:
            raise wrong
        if name in ("steps", "ramps"):
            return apply(name, *self._points(node.args[0], wrong))
        arguments = [self.read(argument) for argument in node.args]
        if name in NOISES:
            if name != "ou":
                arguments.append(self.read(node.keywords[0].value) if node.keywords else ZERO)
            arguments.append(number(self.sources))
            self.sources += 1
        return apply(name, *arguments)

    def _with_keywords(self, function: str, node: ast.Call, wrong: StudyError) -> Expr:
        names = SIGNATURES[function]
        if len(node.args) > len(names):
            raise wrong
        given = dict(zip(names, map(self.read, node.args), strict=False))
        for option in node.keywords:
            name = (option.arg or "**").lstrip("_")
            if name not in names:
                raise StudyError(f"{quoted(name)} is not an argument of {function}(). {suggestion(name, names)}")
            if name in given:
                raise StudyError(f"{function}() is given {name}= twice. Keep one.")
            given[name] = self.read(option.value)
        if any(name not in given for name in names[:2]):
            raise wrong
        values = DEFAULTS | given
        return apply(function, *(values[name] for name in names if name in values))

    def _lookup(self, node: ast.Call, wrong: StudyError) -> Expr:
        options = {option.arg: option.value for option in node.keywords}
        file = _literal(node.args[0]) if node.args else None
        if len(node.args) != (3 if isinstance(file, str) else 2) or set(options) - {"by"}:
            raise wrong
        is_curve = isinstance(file, str) and isinstance(_literal(node.args[1]), str)
        if not isinstance(file, str) and not options:
            return apply("lookup", *self._points(node.args[0], wrong), self.read(node.args[1]))
        if not is_curve and not options:
            return apply("lookup", Text(str(file)), *map(self.read, node.args[1:]))
        column = _column(node.args[1])
        by = _column(options["by"]) if options else ONE
        if not isinstance(file, str) or column is None or by is None:
            raise wrong
        named = [apply("by", by)] if options else []
        return apply("lookup", Text(file), apply("column", column), self.read(node.args[2]), *named)

    def _table(self, node: ast.Call, wrong: StudyError) -> Expr:
        file = _literal(node.args[0]) if len(node.args) == 2 else None
        if not isinstance(file, str):
            raise wrong
        column = _column(node.args[1])
        if column is None:
            raise StudyError(f"{wrong.problem} The column may also be a number, counted from 1.")
        options = {}
        for option in node.keywords:
            name = (option.arg or "**").lstrip("_").lower()
            if name not in TABLE_OPTIONS:
                raise StudyError(f"{quoted(name)} is not an argument of table(). {suggestion(name, TABLE_OPTIONS)}")
            if name in options:
                raise StudyError(f"table() is given {name}= twice. Keep one.")
            value = self._table_option(name, option.value)
            if value is None:
                raise StudyError(f"{name}= of table() takes {TABLE_OPTIONS[name]}; not {ast.unparse(option.value)}.")
            options[name] = value
        if options.get("hold") == ZERO:
            del options["hold"]
        given = [apply(name, options[name]) for name in TABLE_OPTIONS if name in options]
        return apply("table", Text(file), column, *given)

    def _table_option(self, name: str, node: ast.expr) -> Expr | None:
        literal = _literal(node)
        if name == "time":
            return _column(node)
        if name == "decimal":
            return Text(str(literal)) if literal in (",", ".") else None
        if name in ("hold", "dayfirst"):
            flags = {"true": ONE, "1": ONE, "false": ZERO, "0": ZERO}
            return flags.get(ast.unparse(node).lstrip("_").lower())
        if isinstance(literal, str):
            return Text(literal) if name == "start" else None
        return self.read(node)

    def _points(self, node: ast.expr, wrong: StudyError) -> list[Expr]:
        rows = [getattr(row, "elts", []) for row in getattr(node, "elts", [])]
        if not rows or any(len(row) != 2 for row in rows):
            raise wrong
        return [self.read(cell) for row in rows for cell in row]


def _instead_of(name: str, call: ast.Call) -> str:
    """What to write in place of a call of something that is no function."""
    signal = ast.unparse(call.func).lstrip("_")
    match call.args:
        case [ast.BinOp(ast.Name("t"), ast.Sub(), lag)] if name not in _OTHER_MATHS and name not in _ABSENT:
            return f"For an earlier value of a signal, write delay({signal}, {ast.unparse(lag)})."
        case [ast.Name("t")] if len(name) < 3 and name not in _ABSENT:
            return f"For the present value of a signal, write just {signal}."
    listed = f"The functions are: {', '.join(sorted(FUNCTIONS))}."
    return _ABSENT.get(name) or suggestion(name, () if name in _OTHER_MATHS else FUNCTIONS, listed)


def _literal(node: ast.expr) -> object:
    return node.value if isinstance(node, ast.Constant) else None


def _column(node: ast.expr) -> Expr | None:
    """A column's name, or its number."""
    literal = _literal(node)
    if isinstance(literal, str):
        return Text(literal)
    return number(literal) if isinstance(literal, int) and literal >= 1 else None


def _sum(terms: list[Expr]) -> Expr:
    """+(a + b) + c is a + b + c, as its text will be read."""
    first = arguments_of(terms[0]) if function_of(terms[0]) == "+" else terms[:1]
    return apply("+", *first, *terms[1:])


def _product(factors: list[Expr]) -> Expr:
    """Like `_sum`. A leading -a stays one factor, and -1*2 is -2."""
    if len(factors) == 2 and factors[0] == MINUS_ONE and isinstance(factors[1], Number):
        return negative(factors[1])
    is_product = function_of(factors[0]) == "*" and negated_in(factors[0]) is None
    first = arguments_of(factors[0]) if is_product else factors[:1]
    return apply("*", *first, *factors[1:])
