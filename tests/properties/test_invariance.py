"""What must not matter to a scenario. The loops are random, and have random noise."""

import re
from functools import cache
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np
import pytest

import robust
from robust.execution.tasks import simulate
from robust.study.plan_text import plan_text, restore
from tests.helpers import metrics
from tests.properties.assemblies.measures import case as assembled_case
from tests.properties.loops import rewritten
from tests.properties.measures import case as loop_case
from tests.properties.seeds import seeds
from tests.properties.signals import braced

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*closes a loop with no dynamics"),
]

LOOPS, ASSEMBLIES = ([f"{family}-{number}" for number in seeds(1)] for family in ("loop", "assembly"))
each_seed = pytest.mark.parametrize("seed", LOOPS + ASSEMBLIES)
SCALES = [2.0**-10, 2.0**12, 1e-9, 1e-3, 60, 1 / 7]
# An assembly is slow to compile, so each takes one power of two and one other scale, in turn.
SCALED = [(seed, scale) for seed in LOOPS for scale in SCALES]
SCALED += [(seed, SCALES[n]) for turn, seed in zip(seeds(1), ASSEMBLIES, strict=True) for n in (turn % 2, 2 + turn % 4)]
BUILT_IN_TIME_POWERS = {"y.iae": 1, "y.ise": 1, "y.itae": 2, "u.tv": -1}
NOISES = {"hiss", "gust"}


def case(seed):
    family, number = seed.split("-")
    return {"loop": loop_case, "assembly": assembled_case}[family](int(number))


def random_of(seed):
    return Random(int(seed.split("-")[1]))


def tables_of(seed):
    """With a few of a loop's many metrics, as each variant compiles anew."""
    drawn, random = case(seed), random_of(seed)
    tables = drawn.tables()
    tables["time"]["step"] = braced(drawn.loop.step / 3)
    tables["sampling"] = {"samples": 3}
    if seed.startswith("loop"):
        start = tables["metrics"].pop("start")
        tables["metrics"] = dict(random.sample(list(tables["metrics"].items()), 5), start=start)
    plant = tables["plant"]
    plant["let"]["hiss"] = random.choice(["normal(0.05)", "uniform(-0.1, 0.1, hold={0.3})", "ou(0.05, {0.2})"])
    plant["let"]["gust"] = "normal(0.1, hold={0.2})"
    plant["let"]["coupled"] += " + gust"
    plant["outputs"]["y"]["noise"] = "hiss"
    return tables


def results_of(seed, tables, scale=1, controller="law"):
    with TemporaryDirectory() as directory:
        return metrics(case(seed).loop.study(tables, Path(directory), scale), controller)


@cache
def plain(seed):
    results = results_of(seed, tables_of(seed))
    assert np.isnan(results["diverged_at"]).all()
    return results


def assert_same(results, expected, tolerance=0.0):
    different = {
        name: (results[name], values)
        for name, values in expected.items()
        if not np.allclose(results[name], values, rtol=tolerance, atol=tolerance, equal_nan=True)
    }
    assert not different


def takes_fractional_states(tables):
    has_events = tables["plant"].get("events") or tables["controller"]["law"].get("events")
    return not has_events and tables["time"]["method"] != "implicit"


@each_seed
def test_other_controllers_do_not_matter(seed):
    tables = tables_of(seed)
    fractional = {"states": {"v": {"order": 0.7, "rate": "y.error"}}, "commands": {"u": "v + normal(0.1)"}}
    stiff = {"states": {"v": {"stiff": True, "rate": "1000*(y.error - v)"}}, "commands": {"u": "v"}}
    tables["controller"] = {"fractional": fractional, **tables["controller"], "stiff": stiff}
    if not takes_fractional_states(tables):
        fractional["states"]["v"]["order"] = 1
    assert_same(results_of(seed, tables), plain(seed))


@each_seed
def test_other_metrics_do_not_matter(seed):
    tables = tables_of(seed)
    more = {
        "noisy": {"rms": "y.measured + normal(1)"},
        "memory": {"final": "fractional_integral(x1, 0.5)"},
        "delivered": {"tv": "u.applied", "when": "sqrt(x1) > 0.1"},
        "settled": {"settling": "x2", "to": 0.3, "band": 0.5},
        "sum": {"value": "noisy + x1.final"},
    }
    tables["metrics"] = more | tables["metrics"]
    assert_same(results_of(seed, tables), plain(seed))


@pytest.mark.filterwarnings("ignore:.*has no effect")
@each_seed
def test_an_idle_sweep_does_not_matter(seed):
    tables = tables_of(seed)
    tables["plant"]["parameters"]["idle"] = 0
    results = results_of(seed, tables | {"sweep": {"idle": [1, 2]}})
    for cell in (0, 1):
        assert_same({name: values[cell] for name, values in results.items()}, plain(seed))


def new_names(tables):
    """In reverse alphabetical order, in case anything is sorted by name. Noise is known by its name, so that stays."""
    names = {"law"}
    for side in (tables["plant"], tables["controller"]["law"]):
        for table in ("parameters", "let", "states", "events", "inputs", "outputs"):
            names.update(side.get(table, ()))
    return {name: f"n{999 - place}" for place, name in enumerate(sorted(names - NOISES))}


@each_seed
def test_names_do_not_matter(seed):
    names = new_names(tables_of(seed))

    def renamed(text):
        return re.sub(r"\w+", lambda match: names.get(match[0], match[0]), text)

    results = results_of(seed, rewritten(tables_of(seed), renamed), controller=names["law"])
    assert_same(results, rewritten(plain(seed), renamed))


@pytest.mark.parametrize(("seed", "scale"), SCALED)
def test_the_unit_of_time_does_not_matter(seed, scale):
    """A power of two changes no rounding, but for a fractional state's, whose rate has a power of it.

    Nor would a step below 1e-7 keep its bits: it is taken as a float, and a longer one as the fraction that it spells.
    """
    drawn = case(seed)
    results = results_of(seed, tables_of(seed), scale)
    powers = BUILT_IN_TIME_POWERS | {name: measure.time_power for name, measure in drawn.measures.items()}
    for name in results.keys() & powers.keys():
        results[name] = results[name] / scale ** powers[name]
    exact = np.log2(scale).is_integer() and not drawn.loop.fraction
    # At a guard's edge, the root of a rounding error is 1e-8.
    assert_same(results, plain(seed), 0 if exact else 1e-7)


def sweepable(tables):
    """Each name that has a number in this loop, be it a neutral one: (that number, another)."""
    plant = tables["plant"]
    actuator, sensor = plant["inputs"]["u"], plant["outputs"]["y"]
    values = {name: (value, 0.77) for name, value in plant["parameters"].items()}
    values |= {f"law.{name}": (value, 0.4) for name, value in tables["controller"]["law"]["parameters"].items()}
    values["x1.initial"] = (plant["states"]["x1"]["initial"], 0.5)
    if takes_fractional_states(tables):
        values["x2.order"] = (1, 0.8)
    values |= {f"y.{key}": (sensor[key], other) for key, other in {"delay": 0.13, "quantum": 0.01}.items()}
    for key, neutral, other in [
        ("delay", 0, 0.17),
        ("lag", 0, 0.05),
        ("initial", 0, 0.1),
        ("gain", 1, 0.5),
        ("dead_zone", 0, 0.1),
        ("min", -1e30, -0.45),
        ("max", 1e30, 0.45),
    ]:
        values[f"u.{key}"] = (actuator.get(key, neutral), other)
    if "rate_limit" in actuator:  # no number is neutral: at the instant of a jump, even the fastest has not moved yet
        values["u.rate_limit"] = (float(actuator["rate_limit"].partition("/")[0]), 2)
    return {name: pair for name, pair in values.items() if not re.search("[a-z]", str(pair[0]).replace("e+", ""))}


@pytest.mark.filterwarnings("ignore:.*has no effect")
@each_seed
def test_fixing_in_place_of_sweeping_does_not_matter(seed, tmp_path):
    """Each name has its other value in a lane of its own, beside the lane that has the loop's own values."""
    tables, random = tables_of(seed), random_of(seed)
    values = {name: pair for name, pair in sweepable(tables).items() if random.random() < 0.7}
    study = case(seed).loop.study(tables | {"sweep": {name: [own] for name, (own, _) in values.items()}}, tmp_path)
    lanes = {name: np.full(len(values) + 1, study._plan.sweep[name][0]) for name in values}
    for lane, (name, (_, other)) in enumerate(values.items(), start=1):
        lanes[name][lane] = other
    results = metrics(study, **lanes)
    assert_same({name: x[0] for name, x in results.items()}, {name: x[0] for name, x in plain(seed).items()})


@each_seed
def test_a_study_restored_from_its_stored_text_gives_the_same(seed):
    """By then its files are gone."""
    with TemporaryDirectory() as directory:
        text = plan_text(case(seed).loop.study(tables_of(seed), Path(directory))._plan)
    plan = restore(text)
    assert plan_text(plan) == text
    assert_same(simulate(plan, "law", plan.scenarios()), plain(seed))


@each_seed
def test_a_replay_gives_the_same_as_its_lane(seed, tmp_path):
    series = robust.replay(case(seed).loop.study(tables_of(seed), tmp_path), {"sample": 2})
    lane = {name: values[2] for name, values in plain(seed).items() if name not in ("passed", "diverged_at")}
    assert_same(series.attrs["metrics"], lane)
    assert series["x1"][-1] == lane["x1.final"]
