"""`lookup`, against NumPy and SciPy; and the roundings."""

import numpy as np
import pytest
from scipy import interpolate

import robust
from tests.helpers import bits, function_study, metrics, one_state

RANDOM = np.random.default_rng(0)
X = np.r_[RANDOM.uniform(-1, 11, 200), 0, 10, -np.inf, np.inf, np.nan]


def values_of(text, directory=".", **given):
    study = function_study(text, {name: {"uniform": [0, 1]} for name in given}, directory=directory)
    return metrics(study, **given)["f"]


@pytest.mark.parametrize("count", [2, 3, 8, 9, 100])
def test_points_give_straight_lines_and_are_level_beyond(count):
    places = np.r_[0, np.sort(RANDOM.uniform(0, 10, count - 2)), 10]
    levels = RANDOM.normal(size=count)
    found = values_of(f"lookup({np.column_stack([places, levels]).tolist()}, a)", a=X)
    np.testing.assert_allclose(found, np.interp(X, places, levels), atol=1e-14)


def test_points_can_be_varied_and_two_at_one_place_make_a_jump():
    found = values_of("lookup([[0, 0], [b, 1], [2, 3], [2, c]], a)", a=[0.5, 0.5, 2, 1.5], b=[1, 0, 1, 1], c=[7] * 4)
    np.testing.assert_allclose(found, [0.5, 1.5, 7, 2])


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("charge,volts\n0,3\n4,3.6\n10,4.2\n", '"volts", a'),
        ("Cell 7\n\nvolts;charge\nV;Ah\n4,2;10\n;7\n3,6;4\n3,0;0\nEnd\n", '"volts", a, by="charge"'),
        ("0 3\n4 3.6\n10 4.2\n", "2, a, by=1"),
    ],
)
def test_a_curve_is_read_like_a_log(text, arguments, tmp_path):
    (tmp_path / "cell.csv").write_text(text)
    found = values_of(f'lookup("cell.csv", {arguments})', tmp_path, a=X)
    np.testing.assert_allclose(found, np.interp(X, [0, 4, 10], [3, 3.6, 4.2]))


@pytest.mark.parametrize(("corner", "mark"), [("", ","), ("speed/load", ","), ("0", "\t"), ("n", ";"), ("n", " ")])
def test_a_map_is_bilinear(corner, mark, tmp_path):
    rows, columns = np.sort(RANDOM.uniform(0, 10, 32)), np.sort(RANDOM.uniform(0, 10, 7))
    levels = RANDOM.normal(size=(32, 7))
    lines = [[corner, *columns[::-1].tolist()], *np.column_stack([rows, levels[:, ::-1]]).tolist()]
    text = ("\n\n" if corner == "n" else "\n").join(mark.join(map(str, line)) for line in lines)
    (tmp_path / "map.csv").write_text(text.replace(".", ",") if mark == ";" else text)
    a, b = X[:200], RANDOM.permutation(X[:200])
    inside = np.column_stack([a.clip(rows[0], rows[-1]), b.clip(columns[0], columns[-1])])
    exact = interpolate.RegularGridInterpolator((rows, columns), levels)(inside)
    np.testing.assert_allclose(values_of('lookup("map.csv", a, b)', tmp_path, a=a, b=b), exact, atol=1e-13)


def test_a_map_has_its_slopes_and_serves_constants_too(tmp_path):
    (tmp_path / "map.csv").write_text(",0,2,5\n0,0,0,0\n1,0,2,5\n4,0,8,20\n")  # the product, where it is inside
    plant = {"outputs": {"x": {"reference": 'lookup("map.csv", t, 2*t)'}}, "let": {"slope": "x.reference_rate"}}
    tables = {"set": {"c": 'lookup("map.csv", k, 3)'}, "sweep": {"k": [0.5, 9]}, "require": {"ok": "c == 12"}}
    study = one_state(duration=5, step=0.5, plant=plant, directory=tmp_path, **tables)
    run = robust.replay(study, {"k": 9})
    np.testing.assert_allclose(run.slope, np.select([run.t < 2.5, run.t < 4], [4 * run.t, 5]))
    assert metrics(study)["passed"].tolist() == [False, True]


@pytest.mark.parametrize("method", ["rk4", "implicit"])
def test_a_file_is_stored_with_the_results_and_belongs_to_them(method, tmp_path):
    def study():
        tables = {"set": {"x.initial": 'lookup("k.csv", "y", k)'}, "sweep": {"k": [0.5, 1]}, "directory": tmp_path}
        return one_state('-lookup("k.csv", "y", x)', method=method, **tables)

    (tmp_path / "k.csv").write_text("x,y\n0,0\n4,8\n")
    cube = robust.run(study(), tmp_path / "a.zarr")
    np.testing.assert_allclose(cube["x.final"].squeeze(), np.array([1, 2]) * np.exp(-2), rtol=1e-4)
    assert bits(robust.run(study(), tmp_path / "a.zarr")) == bits(cube)
    (tmp_path / "k.csv").write_text("x,y\n0,0\n4,9\n")
    with pytest.raises(robust.StudyError, match=r"k\.csv, y, 1 has changed"):
        robust.run(study(), tmp_path / "a.zarr")
    (tmp_path / "k.csv").unlink()
    assert robust.replay(tmp_path / "a.zarr", {"k": 1}).x[-1] == cube["x.final"].sel(k=1).item()


@pytest.mark.parametrize(
    ("call", "text", "message"),
    [
        ("lookup([[1, 0], [0, 1]], x)", "", "out of order: 1 is before 0"),
        ("lookup([[1, 0]], x)", "", "at least two points"),
        ("lookup([[t, 0], [9, 1]], x)", "", "cannot change during a run"),
        ("lookup([1, 2], x)", "", "wrong arguments"),
        ("interp(x, 1, 2)", "", "Write lookup"),
        ('lookup("f.csv", "y", x)', "x,y\n0,0\n2,1\n1,2\n3,3\n", "line 4: .* out of order: 1 follows 2"),
        ('lookup("f.csv", "y", x)', "x,y\n0,0\n1,1..5\n2,2\n", 'line 3: .* holds "1..5"'),
        ('lookup("f.csv", "y", x)', ",x,y\n0,0,0\n1,3,1\n", "may just count the rows"),
        ('lookup("f.csv", "x", x)', "x,y\n0,0\n1,1\n", "by itself"),
        ('lookup("f.csv", x, x)', "x,y,z\n0,0,0\n1,1,1\n2,2,2\n", "this is no map"),
        ('lookup("f.csv", x, x)', ",0,1\n0,1,\n1,1,1\n", "line 2: .* is empty"),
        ('lookup("f.csv", x, x)', ",0,2,1\n0,1,1,1\n1,1,1,1\n", "first row are out of order"),
    ],
)
def test_mistakes_get_a_clear_message(call, text, message, tmp_path):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(robust.StudyError, match=message):
        one_state(call, directory=tmp_path)


@pytest.mark.parametrize("name", ["floor", "ceil", "round"])
def test_a_rounding_is_numpys(name):
    points = np.r_[X, -2.5, -0.5, 0.5, 1.5, 2.5, 2.0**60]
    np.testing.assert_array_equal(values_of(f"{name}(a)", a=points), getattr(np, name)(points))


def test_a_rounding_of_time_moves_on_at_its_step():
    lets = {"down": "floor(t/0.1)", "up": "ceil(t/0.1)", "near": "round(t/0.2)"}
    run = robust.replay(one_state("down", duration=3, step=0.1, plant={"let": lets}))
    steps = np.arange(31)
    np.testing.assert_array_equal([run.down, run.up, run.near], [steps, steps, np.round(steps / 2)])
    assert run.x[-1] == pytest.approx(0.1 * steps[:-1].sum())
