"""Noise sources. A draw depends on the seed, the sample, the source's name and the draw's index, and nothing else."""

import hashlib

from robust.engine.graph import Node, Stage
from robust.engine.run import Run
from robust.engine.timing import SLACK


def _stream(run: Run, source: str) -> Node:
    digest = hashlib.sha256(f"{run.loop.seed} {source}".encode()).digest()
    key = run.graph.number(int.from_bytes(digest[:6], "big"), f"{source}.key")
    return key.apply("stream", run.graph.varied("sample")).named(f"{source}.stream")


def _steps_per_draw(run: Run) -> Node:
    """Above 1 it is passed in, so that all finer steps share a kernel."""
    every = run.loop.steps_per_draw
    return run.graph.node(1.0) if every == 1 else run.graph.number(every, "steps_per_draw")


def _index(run: Run, hold: Node) -> Node:
    """Counts the draws of a source that keeps each for the time `hold`."""
    run.check(hold >= 0.0, "`hold` is {}. It must be 0 or more.", hold)
    every = _steps_per_draw(run)
    draws = run.n if every.known == 1 else (run.n / every).apply("floor")
    if hold.known == 0:
        return draws
    t = run.t if every.known == 1 else run.time_of(draws * every)
    return (hold > run.step * every).select(((t + run.step * every * SLACK) / hold).apply("floor"), draws)


def uniform(run: Run, source: str, hold: Node) -> Node:
    return _stream(run, source).apply("uniform", _index(run, hold))


def gaussian(run: Run, source: str, hold: Node) -> Node:
    """Gaussians are made in pairs, which serve two draws in a row."""
    index = _index(run, hold)
    pair_index = (index * 0.5).apply("floor")

    def make_pair() -> Node:
        kept = run.graph.register(f"{source}.pair", stage=Stage.TIME)
        fresh = _stream(run, source).apply("gaussian_pair", pair_index)
        if index.varying:
            return fresh
        kept.next = run.once(("new pair", pair_index), lambda: _changed(run, pair_index)).gate(fresh, kept)
        return kept.next

    return run.once(("pair", source, index), make_pair).apply("one_of_pair", pair_index < index * 0.5)


def _changed(run: Run, index: Node) -> Node:
    previous = run.graph.register("drawn", -1.0, varying=False, stage=Stage.TIME)
    previous.next = index
    return ~index.equals(previous)


def ornstein_uhlenbeck(run: Run, source: str, tau: Node) -> Node:
    """Unit variance from the first step on, and the exact autocorrelation exp(-lag / tau) at any step."""
    run.check(tau >= 0.0, "the time constant of ou() is {}. It must be 0 or more.", tau)

    def make() -> Node:
        draw = gaussian(run, source, run.graph.node(0.0))
        kept = run.graph.register(f"{source}.ou", stage=Stage.TIME)
        every = _steps_per_draw(run)
        rate = -run.step * every / tau
        fresh = (-(rate * 2.0).apply("expm1")).apply("sqrt")
        drawing = run.graph.node(True) if every.known == 1 else run.n.apply("mod", every).equals(0.0)
        kept.next = run.starting_at(draw, drawing.select(rate.apply("exp") * kept + fresh * draw, kept))
        return kept.next

    return run.once(("ou", source, tau), make)
