"""Building blocks for controllers.

Arguments are expressions: text, numbers or SymPy. A block without memory returns text, to be used in other
expressions. The others return a part of a controller, for `Controller(include=[...])`; it defines `name`, and advances
by Euler steps at the control instants.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from math import inf
from typing import TypeAlias

import numpy as np

from robust.errors import StudyError
from robust.language.part import Expression
from robust.language.plant import State
from robust.language.readers import read_expression
from robust.language.system import Controller
from robust.model import printer
from robust.model.expression import has_noise

__all__ = [
    "differentiator",
    "fuzzy_table",
    "pi",
    "quasi_continuous",
    "rbf_network",
    "saturation",
    "sigmoid",
    "sign",
    "super_twisting",
]

# A level of nesting for each input of a fuzzy table
Rules: TypeAlias = "Sequence[Expression | Rules]"

_DT = "time.control_period"


def _texts(*values: Expression) -> list[str]:
    """Each value as text that can stand inside another expression. Warns of noise, which each use would draw anew."""
    expressions = [read_expression(value) for value in values]
    for noisy in filter(has_noise, expressions):
        warnings.warn(
            f"a block draws the noise in {printer.text(noisy)} anew wherever it uses that argument. "
            "For one draw, name it with `let` and pass the name.",
            stacklevel=3,
        )
    return [printer.text(x, printer.ATOM) for x in expressions]


def sign(s: Expression) -> str:
    """The sign of `s`: -1, 0 or 1.

    Parameters
    ----------
    s : expression
        The sliding variable.

    Returns
    -------
    str
        An expression.

    Examples
    --------
    >>> from robust import blocks
    >>> f"-K*{blocks.sign('x - 1')}"
    '-K*sign(x - 1)'
    """
    return f"sign({printer.text(read_expression(s))})"


def saturation(s: Expression, width: Expression) -> str:
    """A sign that is linear within the boundary layer ``|s| < width``.

    Parameters
    ----------
    s : expression
        The sliding variable.
    width : expression
        Half the thickness of the layer. At 0 this is the sign itself.

    Returns
    -------
    str
        An expression.

    Examples
    --------
    >>> from robust import blocks
    >>> blocks.saturation("s", "phi")
    'where(phi > 0, clip(s/phi, -1, 1), sign(s))'
    """
    s, width = _texts(s, width)
    return f"where({width} > 0, clip({s}/{width}, -1, 1), sign({s}))"


def sigmoid(s: Expression, width: Expression) -> str:
    """The smooth sign ``s / (|s| + width)``.

    Parameters
    ----------
    s : expression
        The sliding variable.
    width : expression
        The `s` at which it is 1/2. At 0 this is the sign itself.

    Returns
    -------
    str
        An expression.

    Examples
    --------
    >>> from robust import blocks
    >>> blocks.sigmoid("s", "phi")
    'where(phi > 0, s/(abs(s) + phi), sign(s))'
    """
    s, width = _texts(s, width)
    return f"where({width} > 0, {s}/(abs({s}) + {width}), sign({s}))"


def quasi_continuous(s: Expression, rate: Expression, gain: Expression, beta: Expression = 1) -> str:
    """Levant's second-order law, for s'' = u + a disturbance.

    It is continuous except at s = rate = 0, and 0 there.

    Parameters
    ----------
    s : expression
        The sliding variable.
    rate : expression
        Its derivative, as from a `differentiator`.
    gain : expression
        The largest size of the result.
    beta : expression
        The weight of the root of `s` against `rate`.

    Returns
    -------
    str
        An expression.

    Examples
    --------
    >>> from robust import blocks
    >>> blocks.quasi_continuous("s", "ds", "g", "b")
    '(-g*(ds + b*sqrt(abs(s))*sign(s))/max(abs(ds) + b*sqrt(abs(s)), 1e-300))'
    """
    s, rate, gain, beta = _texts(s, rate, gain, beta)
    root = f"{beta}*sqrt(abs({s}))"
    return f"(-{gain}*({rate} + {root}*sign({s}))/max(abs({rate}) + {root}, 1e-300))"


def pi(
    name: str,
    error: Expression,
    kp: Expression,
    ki: Expression,
    *,
    low: Expression = -inf,
    high: Expression = inf,
    bias: Expression = 0,
) -> Controller:
    """A limited PI law: ``bias + kp*error + ki*integral``. The integral rests while it would push further out.

    Parameters
    ----------
    name : str
        What the output is called.
    error : expression
        The set point minus the value, such as ``"y.error"``.
    kp, ki : expression
        The proportional and the integral gain.
    low, high : expression
        The limits of the output.
    bias : expression
        The output at no error and no integral.

    Returns
    -------
    Controller
        A part for ``Controller(include=[...])``. It defines `name`, ``NAME_raw`` before the limits, and the state
        ``NAME_integral``.

    Examples
    --------
    >>> from robust import Controller, blocks
    >>> part = blocks.pi("drive", "y.error", kp=2, ki=0.5, low="u.min", high="u.max")
    >>> law = Controller(include=[part], commands={"u": "drive"})
    >>> list(law.states)
    ['drive_integral']
    """
    error, kp, ki, low, high, bias = _texts(error, kp, ki, low, high, bias)
    raw, integral = f"{name}_raw", f"{name}_integral"
    winding = f"{raw} > {high} and {ki}*{error} > 0 or {raw} < {low} and {ki}*{error} < 0"
    return Controller(
        let={raw: f"{bias} + {kp}*{error} + {ki}*{integral}", name: f"clip({raw}, {low}, {high})"},
        states={integral: State(next=f"where({winding}, {integral}, {integral} + {error}*{_DT})")},
    )


def super_twisting(
    name: str,
    s: Expression,
    k1: Expression,
    k2: Expression,
    *,
    exponent: Expression = 0.5,
    limit: Expression = inf,
    leak: Expression = 1,
) -> Controller:
    """The super-twisting law, for s' = u + a disturbance: ``-k1 |s|^exponent sign(s) + w``, with w' = -k2 sign(s).

    Parameters
    ----------
    name : str
        What the output is called.
    s : expression
        The sliding variable.
    k1, k2 : expression
        The gains of the direct term and of w.
    exponent : expression
        The power of ``|s|`` in the direct term.
    limit, leak : expression
        While the size of the output is above `limit`, w' is ``-leak`` times the output instead.

    Returns
    -------
    Controller
        A part for ``Controller(include=[...])``. It defines `name`, and the state w as ``NAME_integral``.

    Examples
    --------
    >>> from robust import Controller, blocks
    >>> part = blocks.super_twisting("v", "y - y.reference", k1=1.5, k2=1.1)
    >>> law = Controller(include=[part], commands={"u": "v"})
    >>> list(law.states)
    ['v_integral']
    """
    s, k1, k2, exponent, limit, leak = _texts(s, k1, k2, exponent, limit, leak)
    w = f"{name}_integral"
    size = "" if exponent == "0" else f"*abs({s})**{exponent}"
    return Controller(
        let={name: f"-{k1}{size}*sign({s}) + {w}"},
        states={w: State(next=f"{w} + {_DT}*where(abs({name}) > {limit}, -{leak}*{name}, -{k2}*sign({s}))")},
    )


def differentiator(
    name: str, signal: Expression, k1: Expression, k2: Expression, *, initial: Expression | None = None
) -> Controller:
    """Levant's robust exact differentiator.

    Parameters
    ----------
    name : str
        What the estimate of the signal is called.
    signal : expression
        What to differentiate.
    k1, k2 : expression
        The gains. If ``|signal''| <= L``, take k1 = 1.5 sqrt(L) and k2 = 1.1 L.
    initial : expression, optional
        Where the estimate starts; by default at the signal.

    Returns
    -------
    Controller
        A part for ``Controller(include=[...])``. Its state `name` follows the signal, and ``NAME_rate`` its derivative.

    Examples
    --------
    >>> from robust import Controller, blocks
    >>> part = blocks.differentiator("z", "y", k1=3, k2=4.4)
    >>> law = Controller(include=[part], commands={"u": "-z - 2*z_rate"})
    >>> list(law.states)
    ['z', 'z_rate']
    """
    signal, k1, k2 = _texts(signal, k1, k2)
    rate, slope = f"{name}_rate", f"{name}_slope"
    return Controller(
        let={slope: f"{rate} - {k1}*sqrt(abs({name} - {signal}))*sign({name} - {signal})"},
        states={
            name: State(initial=signal if initial is None else initial, next=f"{name} + {_DT}*{slope}"),
            rate: State(next=f"{rate} - {_DT}*{k2}*sign({rate} - {slope})"),
        },
    )


def rbf_network(
    name: str,
    inputs: Sequence[Expression],
    centres: Sequence[Sequence[float]],
    width: Expression,
    outputs: Mapping[str, Expression],
) -> Controller:
    """A network of Gaussians ``g_j = exp(-|inputs - centre_j|^2 / (2 width^2))`` that learns sums of ``w_j g_j``.

    Parameters
    ----------
    name : str
        The start of the names of the Gaussians.
    inputs : sequence of expression
        The point at which the network is read.
    centres : sequence of sequence of float
        For each Gaussian, a coordinate per input.
    width : expression
        The width of every Gaussian.
    outputs : mapping of str to expression
        For each sum, its name and its learning signal e. Its weights start at 0 and follow w_j' = e g_j. They are
        updated before they are used.

    Returns
    -------
    Controller
        A part for ``Controller(include=[...])``. It defines each of `outputs`, with the weights ``OUTPUT_w0``,
        ``OUTPUT_w1`` and so on as states.

    Examples
    --------
    >>> from robust import Controller, blocks
    >>> part = blocks.rbf_network("net", ["y"], [[-1], [0], [1]], width=0.5, outputs={"f": "10*y.error"})
    >>> law = Controller(include=[part], commands={"u": "y.error + f"})
    >>> list(law.states)
    ['f_w0', 'f_w1', 'f_w2']
    """
    if not len(centres) or any(np.shape(centre) != (len(inputs),) for centre in centres):
        raise StudyError(f"rbf_network needs centres that each have {len(inputs)} coordinates, one per input.")
    let = {f"{name}_x{i}": x for i, x in enumerate(inputs)}
    let[f"{name}_sharpness"] = f"-1/(2*{_texts(width)[0]}**2)"
    states: dict[str, State] = {}
    for j, centre in enumerate(centres):
        # A product of one Gaussian per input: centres on a grid then share their exponentials.
        factors = [f"exp({name}_sharpness*({name}_x{i} - {c})**2)" for i, c in enumerate(_texts(*centre))]
        let[f"{name}_g{j}"] = "*".join(factors)
    for output, learning in outputs.items():
        let[f"{output}_step"] = f"{_DT}*{_texts(learning)[0]}"
        weights = {f"{output}_w{j}": f"{output}_w{j} + {output}_step*{name}_g{j}" for j in range(len(centres))}
        states |= {weight: State(next=updated) for weight, updated in weights.items()}
        let[output] = " + ".join(f"({updated})*{name}_g{j}" for j, updated in enumerate(weights.values()))
    return Controller(let=let, states=states)


def fuzzy_table(name: str, inputs: Sequence[Expression], peaks: Sequence[Sequence[float]], table: Rules) -> Controller:
    """A fuzzy system with triangular sets, product inference and centre average.

    Parameters
    ----------
    name : str
        What the output is called.
    inputs : sequence of expression
        What the rules depend on.
    peaks : sequence of sequence of float
        For each input the peaks of its sets, in rising order. The outermost sets stay at 1 beyond their peaks.
    table : nested sequences of expression
        ``table[i][j]...`` is the output where the first input is at its peak i, the second at its peak j, and so on.

    Returns
    -------
    Controller
        A part for ``Controller(include=[...])``. It defines `name`, and has no states.

    Examples
    --------
    >>> from robust import Controller, blocks
    >>> part = blocks.fuzzy_table("gain", ["y", "y.error"], [[0, 1], [-1, 0, 1]], [[4, 1, 4], [8, 2, 8]])
    >>> law = Controller(include=[part], commands={"u": "gain*y.error"})
    >>> "gain" in law.let
    True
    """
    rules = np.array(table, dtype=object)
    shape = tuple(map(len, peaks))
    if len(inputs) != len(peaks) or rules.shape != shape:
        raise StudyError(
            f"fuzzy_table needs one list of peaks per input, and a table of shape {shape}, not {rules.shape}."
        )
    let = {}
    for axis, (x, points) in enumerate(zip(_texts(*inputs), peaks, strict=True)):
        if len(points) < 2 or not (np.diff(points) > 0).all():
            raise StudyError(f"fuzzy_table needs two or more peaks per input, in rising order, not {list(points)}.")
        for i, peak in enumerate(_texts(*points)):
            neighbours = _texts(*(points[k] for k in (i - 1, i + 1) if 0 <= k < len(points)))
            sides = ", ".join(f"({x} - {other})/({peak} - {other})" for other in neighbours)
            let[f"{name}_set{axis}_{i}"] = f"max(min({sides}, 1), 0)"

    def inferred(part: np.ndarray, axis: int) -> str:
        values = _texts(*part) if part.ndim == 1 else [f"({inferred(row, axis + 1)})" for row in part]
        return " + ".join(f"{name}_set{axis}_{i}*{value}" for i, value in enumerate(values))

    return Controller(let={**let, name: inferred(rules, 0)})
