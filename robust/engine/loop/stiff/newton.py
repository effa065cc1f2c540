"""The implicit step of stiff states that depend on each other."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from robust.engine.graph.derivative import derivative
from robust.engine.graph.nodes import Node, Operand, reachable
from robust.engine.loop.stiff import switches
from robust.engine.loop.stiff.elimination import Row, solution
from robust.engine.loop.stiff.implicit import Unknown, implicit_step

# Values of some states to the function that gives each state's rate there
Rates = Callable[[Mapping[str, Node]], Callable[[str], Node]]

_TOLERANCE = 1e-9  # of Newton's last correction, relative; the error after it is about its square
_ROUNDING = 1e-15
_UNDERFLOW = 1e-290  # states that have died away to this have too few digits for a relative test


def solved_together(rates: Rates, unknowns: Mapping[str, Unknown]) -> dict[str, Node]:
    """The states with x = base + weight * rate(x), each within its bounds; NaN if none are found.

    Newton's method comes first. Where it fails, as at a jump of a rate, the states are solved in turn until none moves.
    But rates that share a jump must stop at one place within it, or mass is lost: that place is then solved for too.
    A lane keeps the first answer that it converges to, so it does not matter how long its neighbours take.
    """
    roots = _newton(rates, unknowns)
    failed = roots[0].is_nan()
    wanted = failed.apply("any_lane")
    others = _newton(rates, unknowns, sliding=True) if _share_a_jump(rates, unknowns) else _in_turn(rates, unknowns)
    return {
        name: wanted.gate(failed.select(other, root), root)
        for name, root, other in zip(unknowns, roots, others, strict=True)
    }


def damped_newton(rates: Rates, unknowns: Mapping[str, Unknown]) -> dict[str, Node]:
    """Like `solved_together`, with Newton's method alone."""
    return dict(zip(unknowns, _newton(rates, unknowns), strict=True))


def _share_a_jump(rates: Rates, unknowns: Mapping[str, Unknown]) -> bool:
    trials = {name: state.base.graph.fresh("carried") for name, state in unknowns.items()}
    rate = rates(trials)
    found = [surface for name in unknowns for surface in switches.surfaces(rate(name), list(trials.values()))]
    return len(set(found)) < len(found)


def _newton(rates: Rates, unknowns: Mapping[str, Unknown], sliding: bool = False) -> list[Node]:
    states = list(unknowns.values())
    graph = states[0].base.graph
    roots, guesses, moves, radii = [
        [graph.fresh("carried").named(label) for _ in states] for label in ("root", "guess", "move", "radius")
    ]
    rate = rates(dict(zip(unknowns, guesses, strict=True)))
    flows = [rate(name) for name in unknowns]
    surfaces = [surface for flow in flows for surface in switches.surfaces(flow, guesses)] if sliding else []
    jumps = {surface: switches.Jump(surface, guesses) for surface in dict.fromkeys(surfaces)}
    positions = {surface: jump.position for surface, jump in jumps.items()}
    variables = [*guesses, *positions.values()]
    count = len(states)
    equations = []
    for index, (state, flow) in enumerate(zip(states, flows, strict=True)):
        slides = graph.any(jump.is_free for jump in jumps.values() if index in jump.slopes)
        equations.append(_linearised(state, switches.relaxed(flow, positions), index, variables, slides))
    equations += [jump.linearised(index) for index, jump in enumerate(jumps.values(), count)]
    matrix, residuals = zip(*equations, strict=True)
    has_value = graph.all(abs(residual) < math.inf for residual in residuals)
    order = sorted(range(count), key=lambda index: len(matrix[index]))  # a hub last, so that it fills nothing in
    corrections, stable = solution(matrix, residuals, [*order, *range(count, len(matrix))])  # a jump has no pivot yet
    updates = [jump.updated(index, corrections, _TOLERANCE) for index, jump in enumerate(jumps.values(), count)]
    corrections = corrections[:count]

    sizes = [abs(x) + abs(state.base) for state, x in zip(states, guesses, strict=True)]
    largest = reduce(Node.maximum, sizes)
    small = graph.all(
        abs(correction) <= size * _TOLERANCE + largest * _ROUNDING**2 + _UNDERFLOW
        for correction, size in zip(corrections, sizes, strict=True)
    )
    small &= graph.all(settled for _, settled in updates)
    # Past a fold there is a root too, but it runs against the flow.
    found = roots[0].is_nan() & small & has_value & stable
    new_roots = []
    new_guesses = []
    new_moves = []
    new_radii = []
    for state, root, x, correction, move, radius in zip(states, roots, guesses, corrections, moves, radii, strict=True):
        new_roots.append(found.select((x - correction).clip(state.low, state.high), root))
        guess, radius = _damped(state, x, -correction, move, radius)
        new_guesses.append(has_value.select(guess, x - move * 0.5))
        new_moves.append(has_value.select(guess - x, move * 0.5))
        new_radii.append(has_value.select(radius, abs(move)))
    unfinished = (new_roots[0].is_nan() & ~new_guesses[0].is_nan() & ~small).apply("any_lane")
    initial: list[Operand] = [
        *[math.nan] * count,
        *(state.start for state in states),
        *[0.0] * count,
        *[math.inf] * count,
        *(jump.first_position([state.start for state in states]) for jump in jumps.values()),
    ]
    carried, updated = [*roots, *guesses, *moves, *radii], [*new_roots, *new_guesses, *new_moves, *new_radii]
    for jump, (position, _) in zip(jumps.values(), updates, strict=True):
        carried.append(jump.carried)
        updated.append(has_value.select(position, jump.carried))
    return graph.iterated(carried, initial, updated, unfinished)[:count]


def _linearised(state: Unknown, rate: Node, index: int, guesses: Sequence[Node], slides: Node) -> tuple[Row, Node]:
    """One state's row of Newton's matrix, and its residual.

    A state that presses on its bound stays there, unless it `slides` along a jump, which then holds it.
    """
    x = guesses[index]
    graph = rate.graph
    residual = x - state.base - state.weight * rate
    pressing = graph.node(False)
    if state.low.known != -math.inf:
        pressing |= (x <= state.low) & (residual > 0.0)
    if state.high.known != math.inf:
        pressing |= (x >= state.high) & (residual < 0.0)
    pressing &= ~slides
    return newton_row(rate, state.weight, index, guesses, is_free=~pressing), pressing.select(0.0, residual)


def newton_row(rate: Node, weight: Node, index: int, unknowns: Sequence[Node], is_free: Node) -> Row:
    """The slopes of x - weight * rate, where x is the unknown at `index`. In a lane that is not free, those of x."""
    used = set(reachable([rate]))
    row = {index: rate.graph.node(0.0)}
    for column, x in enumerate(unknowns):
        if x in used:
            slope = weight * derivative(rate, x)
            row[column] = ((abs(slope) < math.inf) & is_free).select(-slope, 0.0)  # sqrt(x) has no slope at 0
    row[index] = row[index] + 1.0
    return row


def _damped(state: Unknown, x: Node, move: Node, last_move: Node, radius: Node) -> tuple[Node, Node]:
    """The next guess, and how far the one after it may move. Moves to and fro are halved, as in bisection."""
    radius = ((move * last_move < 0.0) & ~x.equals(0.0)).select(abs(last_move) * 0.5, radius * 1.2)
    guess = x + move.clip(-radius, radius)
    for bound, none in ((state.low, -math.inf), (state.high, math.inf)):
        if bound.known != none:
            # A rate may be very steep at a bound, so that is approached in steps.
            beyond = guess < bound if none < 0 else guess > bound
            near = abs(x - bound) <= (abs(state.start) + abs(bound)) * _ROUNDING
            guess = beyond.select(near.select(bound, bound + (x - bound) * 0.01), guess)
    # A rate that levels off, such as -x/(x + 0.01), gives a false root beyond 0. So a move stops there on its way.
    return (guess * x < 0.0).select(0.0, guess), radius


def _in_turn(rates: Rates, unknowns: Mapping[str, Unknown]) -> list[Node]:
    """Gauss-Seidel rounds of the step for one state, which has a bracket."""
    states = list(unknowns.values())
    graph = states[0].base.graph
    roots, guesses = [[graph.fresh("carried").named(label) for _ in states] for label in ("root", "guess")]
    values = dict(zip(unknowns, guesses, strict=True))
    settled = roots[0].is_nan()
    for (name, state), guess in zip(unknowns.items(), guesses, strict=True):
        values[name] = implicit_step(lambda x, name=name: rates(values | {name: x})(name), state)  # type: ignore[misc]
        settled &= abs(values[name] - guess) <= (abs(guess) + abs(state.base)) * 1e-13
    new_roots = [settled.select(value, root) for value, root in zip(values.values(), roots, strict=True)]
    unfinished = (new_roots[0].is_nan() & graph.all(~value.is_nan() for value in values.values())).apply("any_lane")
    initial: list[Operand] = [*[math.nan] * len(states), *(state.start for state in states)]
    return graph.iterated([*roots, *guesses], initial, [*new_roots, *values.values()], unfinished)[: len(states)]
