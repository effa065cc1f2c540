"""Files as editors and spreadsheets save them."""

import codecs

import pytest

import robust
from robust.study.plan_text import plan_text
from tests.helpers import one_state

STUDY = """title = "Réacteur"
system = "bioreactor"
compare = ["smc"]
[time]
method = "euler"
[set]
gamma = "0.48 - 0.01*sin(t)"
[sweep]
beta = { from = -0.01, to = 0.03, points = 3, log = false }
[uncertain]
mu = { uniform = [1.8, 2.2] }
"""
TABLE = "mu,gamma\n1.5,-0.25\n1.234,1e-3\n"
ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
}


def plan_of(tmp_path, data):
    path = tmp_path / "my étude.toml"
    path.write_bytes(data)
    return plan_text(robust.load(path)._plan)


def scenarios(tmp_path, data):
    (tmp_path / "des données.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return robust.Study("bioreactor", sampling={"file": "des données.csv"}, directory=tmp_path)._plan.listed


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_any_usual_encoding_gives_the_same_study_and_table(encoding, tmp_path):
    assert plan_of(tmp_path, ENCODINGS[encoding](STUDY)) == plan_of(tmp_path, STUDY.encode())
    assert scenarios(tmp_path, ENCODINGS[encoding]("Été\n" + TABLE)) == {"mu": [1.5, 1.234], "gamma": [-0.25, 0.001]}


@pytest.mark.parametrize(
    "changes",
    [
        {"system": "System", "bioreactor": "BioReactor", "[sweep]": "[SWEEP]", "uniform": "Uniform", "euler": "Euler"},
        {"sin": "SIN", "false": "False", '"smc"': '" SMC "', "from": "From"},
        {"gamma": "γ", "beta": '"β"', "mu": "µ"},
        {"-0.01": "−0.01", "- 0.01": "– 0.01", "*": "×"},
        {"1.8": '"1.8"', "= 3": '= "3"', "-0.01": '"−0.01"', "mu =": '" mu " ='},
        {'"bioreactor"': "“bioreactor”", " = ": "\u00a0= "},
    ],
)
def test_other_spellings_give_the_same_study(changes, tmp_path):
    text = STUDY
    for old, new in changes.items():
        text = text.replace(old, new)
    assert plan_of(tmp_path, text.encode()) == plan_of(tmp_path, STUDY.encode())


@pytest.mark.parametrize(
    "text",
    [
        "mu;gamma\n1,5;-0,25\n1,234;0,001\n",
        "mu\tgamma\n1,5\t-0,25\n1,234\t1E-03",
        '"mu","gamma"\n"1,5","-0,25"\n"1,234","0,001"\n',
        " MU , Gamma \n 1.5 , −0.25 \n +1.234 , .001 \n",
        "μ,γ,,\n1.5,-0.25,,\n,,,\n\n1.234,0.001,,\n\n",
        "Plants, measured in 2024\n\nmu;gamma;\n1.5;-0.25;\n1.234;0.001;\n",
        "sep=;\nmu;gamma\n1.5;-0.25\n1.234;0.001\n",
        "mu,,\nmu,gamma\n1.5,-0.25\n1.234,0.001\n",
        "mu,Remarks,gamma\n1.5,first try,-0.25\n1.234,,0.001\n",
        "# mu,gamma\n1.5,-0.25\n# a remark\n1.234,0.001\n",
        ",mu,gamma\n0,1.5,-0.25\n1,1.234,0.001\n",
    ],
)
def test_other_layouts_give_the_same_table(text, tmp_path):
    assert scenarios(tmp_path, text) == {"mu": [1.5, 1.234], "gamma": [-0.25, 0.001]}


def test_one_column_with_decimal_commas(tmp_path):
    assert scenarios(tmp_path, "mu\n1,5\n2\n") == {"mu": [1.5, 2]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mu,gamma\n1,2\n3,\n", 'line 3: the cell under "gamma" is empty'),
        ("mu,gamma\n1,2\n3\n", 'line 3: the cell under "gamma" is empty'),
        ("mu,gamma\nn/a,n/a\n1,2\n", 'line 2: the cell under "mu" holds "n/a"'),
        ("mu,gamma\n1,nan\n", 'holds "nan"'),
        ("mu,gamma\n1,1_0\n", 'holds "1_0"'),
        ("mu,gamma\n1,5%\n", 'holds "5%"'),
        ("mu;gamma\n1,234;2\n", 'line 2: "1,234" under "mu" could mean two numbers. Write 1234 or 1.2340.'),
        ("mu;gamma\n1,234;0.5\n", "could mean two numbers"),
        ("mu;gamma\n1.234;0,5\n", "could mean two numbers"),
        ("mu,gamma\n1,5,0,25\n", "line 2: there are more cells than column names"),
        ("mu,gamma,\n1,5,2\n", "line 1: the column"),
        ("mu,gama\n1,2\n", 'line 1: the column "gama" is not a name in this study. Did you mean "gamma"?'),
        ("mu,MU\n1,2\n", "is there twice"),
        ("1,2\n3,4\n", "needs a row of column names"),
        ("mu,gamma\n", "needs a row of column names"),
        (b"PK\x03\x04\x00\x00\x08\x00", "not text"),
    ],
)
def test_what_is_ambiguous_or_wrong_in_a_table_names_its_line(text, message, tmp_path):
    with pytest.raises(robust.StudyError, match=r"des données\.csv") as raised:
        scenarios(tmp_path, text)
    assert message in str(raised.value)


def test_a_heading_that_fits_two_names_is_not_guessed(tmp_path):
    (tmp_path / "p.csv").write_text("AB\n1\n")
    with pytest.raises(robust.StudyError, match='"AB" is not a name'):
        one_state("ab + Ab", plant={"parameters": {"ab": 1, "Ab": 2}}, sampling={"file": "p.csv"}, directory=tmp_path)


def signal(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    return one_state('table("log.csv", "T in")', duration=0.5, directory=tmp_path)._plan.tables["log.csv", "T in"]


def test_a_log_finds_its_time_and_ignores_other_columns(tmp_path):
    assert signal(tmp_path, "Rig 2\nnote;t in;Time (s)\nstart;20,5;0\n;21;0,5\n") == ([0, 0.5], [20.5, 21])
    assert signal(tmp_path, "seconds,T in\n0,1\n2,3\n") == ([0, 2], [1, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,T in\n0,1\n2,1\n1,1\n", "line 4: time runs backwards, from 2 to 1"),
        ("t,T inn\n0,1\n", 'Did you mean "T inn"'),
        ("T in\n1\n", "no column of times"),
        ("T in,level\n1,0\n2,5\n", "no column of times"),
    ],
)
def test_what_is_wrong_in_a_log_names_its_line(text, message, tmp_path):
    with pytest.raises(robust.StudyError, match=message):
        signal(tmp_path, text)


def test_a_study_may_have_comments_in_any_code_page_but_nothing_else(tmp_path):
    text = STUDY.replace("é", "e")
    assert plan_of(tmp_path, ("# 反応器、温度\n" + text).encode("cp932")) == plan_of(tmp_path, text.encode())
    with pytest.raises(robust.StudyError, match="Save it as UTF-8"):
        plan_of(tmp_path, text.replace("Reacteur", "反応器、温度").encode("cp932"))
