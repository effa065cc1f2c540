"""Noise sources. A draw depends on the seed, the sample, the source's name and the draw's index, and nothing else."""

import hashlib

from robust.engine.graph.nodes import Node, Stage
from robust.engine.loop.builder import Builder
from robust.engine.loop.time import SLACK

# A run's noise can be cut into stretches, each with a sample of its own. A scenario then has those under this name.
NOISE_SEEDS = "noise seeds"
NOISE_STRETCHES = 128


def _stream(builder: Builder, source: str, index: Node, hold: Node) -> Node:
    """That of the draw `index`."""
    graph = builder.graph
    hashed = hashlib.sha256(f"{builder.loop.seed} {source}".encode()).digest()
    key = graph.number(int.from_bytes(hashed[:6], "big"), f"{source}.key")
    sample = graph.varied("sample")
    if NOISE_SEEDS in builder.loop.varied:
        share = index * (hold / builder.step).maximum(1.0) / (graph.shared("steps") + 1.0)
        stretch = (share * float(NOISE_STRETCHES)).apply("floor")
        stretch = (stretch > 0.0).select(stretch, 0.0).apply("at_most", NOISE_STRETCHES - 1.0)
        sample = (graph.varied(NOISE_SEEDS) + stretch).apply("entry")
    return key.apply("stream", sample).named(f"{source}.stream")


def steps_per_draw(builder: Builder) -> Node:
    """Above 1 it is passed in, so that all finer steps share a kernel."""
    every = builder.loop.steps_per_draw
    return builder.graph.node(1.0) if every == 1 else builder.graph.number(every, "steps_per_draw")


def _index(builder: Builder, hold: Node) -> Node:
    """Counts the draws of a source that keeps each for the time `hold`."""
    builder.check(hold >= 0.0, "`hold` is {}. It must be 0 or more.", hold)
    every = steps_per_draw(builder)
    draws = builder.n if every.known == 1 else (builder.n / every).apply("floor")
    if hold.known == 0:
        return draws
    t = builder.t if every.known == 1 else builder.time_of(draws * every)
    return (hold > builder.step * every).select(((t + builder.step * every * SLACK) / hold).apply("floor"), draws)


def uniform(builder: Builder, source: str, hold: Node) -> Node:
    index = _index(builder, hold)
    return _stream(builder, source, index, hold).apply("uniform", index)


def gaussian(builder: Builder, source: str, hold: Node) -> Node:
    """Gaussians are made in pairs, which serve two draws in a row."""
    index = _index(builder, hold)
    pair_index = (index * 0.5).apply("floor")

    def make_pair() -> Node:
        kept = builder.graph.register(f"{source}.pair", stage=Stage.TIME)
        fresh = _stream(builder, source, pair_index * 2.0, hold).apply("gaussian_pair", pair_index)
        if index.varying:
            return fresh
        kept.next = builder.once(("new pair", pair_index), lambda: _changed(builder, pair_index)).gate(fresh, kept)
        return kept.next

    return builder.once(("pair", source, index), make_pair).apply("one_of_pair", pair_index < index * 0.5)


def _changed(builder: Builder, index: Node) -> Node:
    previous = builder.graph.register("drawn", -1.0, varying=False, stage=Stage.TIME)
    previous.next = index
    return ~index.equals(previous)


def ornstein_uhlenbeck(builder: Builder, source: str, tau: Node) -> Node:
    """Unit variance from the first step on, and the exact autocorrelation exp(-lag / tau) at any step."""
    builder.check(tau >= 0.0, "the time constant of ou() is {}. It must be 0 or more.", tau)

    def make() -> Node:
        draw = gaussian(builder, source, builder.graph.node(0.0))
        kept = builder.graph.register(f"{source}.ou", stage=Stage.TIME)
        every = steps_per_draw(builder)
        rate = -builder.step * every / tau
        fresh = (-(rate * 2.0).apply("expm1").apply("frozen")).apply("sqrt")
        drawing = builder.graph.node(True) if every.known == 1 else builder.n.apply("mod", every).equals(0.0)
        kept.next = builder.starting_at(draw, drawing.select(rate.apply("exp") * kept + fresh * draw, kept))
        return kept.next

    return builder.once(("ou", source, tau), make)
