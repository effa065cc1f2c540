"""The manual's examples do what they claim, and its links lead somewhere."""

import re

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from typer.testing import CliRunner

import robust
from robust.cli.main import app
from tests.helpers import ROOT, metrics

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(language):
    found = [
        (page, re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)) for page in PAGES
    ]
    return [pytest.param(text, id=f"{page.stem}-{i}") for page, texts in found for i, text in enumerate(texts)]


@pytest.mark.slow
@pytest.mark.parametrize("text", examples("toml"))
def test_a_study_in_the_manual_runs(text, tmp_path):
    (tmp_path / "study.toml").write_text(text)
    assert metrics(robust.load(tmp_path / "study.toml"))["passed"].any()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tutorial", "studies", "models", "metrics", "commands", "store", "cluster"])
def test_the_commands_that_open_a_page_print_what_it_shows(name, tmp_path, monkeypatch):
    """The page's first study is the file that they name."""
    monkeypatch.chdir(tmp_path)
    text = (ROOT / f"docs/{name}.md").read_text()
    calls = re.findall(r"^\$ robust (.*)\n((?:(?!\$ |```).*\n)*)", text.partition("## Checking")[0], re.MULTILINE)
    if calls[0][0].startswith("run"):
        (tmp_path / calls[0][0].split()[1]).write_text(text.split("```toml\n")[1].split("```")[0])
    for line, shown in calls:
        done = CliRunner().invoke(app, line.split())
        assert done.exit_code == 0, done.output
        printed = [x.split() for x in done.stdout.splitlines()]
        assert [x for x in shown.splitlines() if x != "..." and x.split() not in printed] == [], done.stdout


def linear_loop_settles(a, b):
    """x' = a x + b u from 0.5, with u = -2 x held for each of 500 steps. While x shrinks, u is within its limits."""
    growth = np.exp(0.01 * a)
    return 0.5 * (growth - 2 * b * (growth - 1) / a) ** 500 < 0.1


def check_analysis(names, printed):
    cube, (rates, risks, *_) = names["cube"], printed
    settles = linear_loop_settles(cube.a.values, cube.b.values)
    np.testing.assert_array_equal(cube.passed.sel(controller="linear"), settles)
    assert rates["linear"] == settles.mean()

    def failing(b):
        return stats.norm.sf(optimize.bisect(lambda a: linear_loop_settles(a, b) - 0.5, 0.5, 3), 1, 0.15)

    risk = integrate.quad(failing, 0.8, 1.2)[0] / 0.4
    assert risks.loc["linear", "probability"] == pytest.approx(risk, rel=0.2)


def check_studies(names, printed):
    """A value for each width of the smoothed sign, and the loop chatters less as it widens, until noise rules."""
    np.testing.assert_allclose(names["cube"]["smc.delta"], np.geomspace(0.01, 0.2, 8))
    assert printed[0].shape == (8,)
    assert (np.diff(printed[0][:-1]) < 0).all()
    assert printed[0][-1] < printed[0][0] / 5


def check_readme(names, printed):
    """With no delay the pendulum stays up until the torque's limit cannot hold it; with a long one, it falls."""
    passed = names["cube"].passed.squeeze()
    can_hold = 9.81 * passed.length * np.sin(0.3) < 4
    poles = np.array(
        [np.roots([1, names["K"][0, 1] / x**2, names["K"][0, 0] / x**2 - 9.81 / x]) for x in passed.length.values]
    )
    is_fast = poles.real.max(axis=1) < -0.6
    assert passed[:, 0].where(can_hold & is_fast & (passed.length > 0.11), 1).all()
    assert not passed[:, 0].where(~can_hold, 0).any()
    assert not passed.sel(length=0.5, method="nearest")[-1]


CHECKS = {"README-0": check_readme, "searches-0": check_analysis, "studies-0": check_studies}


@pytest.mark.slow
@pytest.mark.parametrize("text", examples("python"))
def test_a_script_in_the_manual_does_what_it_claims(text, tmp_path, monkeypatch, request):
    """A script makes its claim with an `assert` of its own, or has a check here of what it makes and prints."""
    check = CHECKS.get(request.node.callspec.id)
    assert check or re.search(r"^ *assert ", text, re.MULTILINE), "nothing checks this script"
    monkeypatch.chdir(tmp_path)
    printed = []
    names = {"print": lambda *values: printed.extend(values)}
    exec(text, names)
    if check:
        check(names, printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_the_files_that_a_page_names_exist(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            assert anchor in [
                re.sub(r"[^\w-]", "", x.lower().replace(" ", "-"))
                for x in re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            ]
    for path in re.findall(r"\b(?:studies|cluster)/[a-z0-9_]+\.(?:toml|sbatch)", text):
        assert (ROOT / path).exists(), path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "path", sorted([*ROOT.glob("studies/*.toml"), *ROOT.glob("robust/study/examples/*.toml")]), ids=lambda x: x.stem
)
def test_every_shipped_study_loads_and_has_requirements(path):
    assert robust.load(path)._plan.require
