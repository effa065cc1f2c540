"""A study, from Python or from a TOML file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias, Union

from robust.errors import StudyError, located, quoted
from robust.language.descriptions import details_html, html_table
from robust.language.documents import document
from robust.language.part import Expression
from robust.language.plant import Plant
from robust.language.readers import read_keys, read_text
from robust.language.system import Controller, System
from robust.study.given import TABLES
from robust.study.identity import identity_of, sha256_of, with_one_method
from robust.study.overrides import overridden
from robust.study.plan import Plan
from robust.study.resolve import resolve
from robust.study.toml_file import read_toml

# A table as TOML would give it
Table: TypeAlias = Mapping[str, Union[Expression, Sequence[Expression], "Table"]]


class Study:
    """What to simulate, what to vary and what to require. It is checked as it is made.

    Each argument is the key or table of that name in a study file. Give either `system` or `plant`. An expression is
    text such as ``"0.3 * after(1)"``, a number, or SymPy's.

    These names can be set, swept, sampled or tuned, each in one place:

    - ``mu``: a parameter of the plant, or a new name that one of the study's expressions uses
    - ``smc.delta``: a parameter of the controller ``smc``; ``open.u`` is the open loop's command to the input ``u``
    - ``x.initial``, ``x.min``, ``x.max``, ``x.order``, ``x.blowup``: of a state
    - ``y.reference``, ``y.delay``, ``y.noise``, ``y.quantum``: of an output
    - ``u.min``, ``u.max``, ``u.delay``, ``u.rate_limit``, ``u.dead_zone``, ``u.gain``, ``u.lag``, ``u.initial``: of an
      input
    - ``time.duration``, ``time.step``, ``time.control_period``, ``time.chatter_period``, ``metrics.start``

    Parameters
    ----------
    system : str or System, optional
        A name from `systems`, a System, or ``"file.py:name"``, which runs that file.
    title : str, optional
        For reports; by default the system's.
    plant : Plant or mapping, optional
        Your own plant, or a dict of Plant's arguments.
    controller : mapping of str to Controller or mapping, optional
        Your own controllers by name, each a Controller or a dict of its arguments. They also work beside a `system`.
    compare : sequence of str, optional
        The controllers to run. By default those in `controller`, else the system's usual ones, else ``"open"``.
    time : mapping, optional
        ``duration``, ``step``, ``control_period``, ``chatter_period``, ``method`` (``"rk4"``, ``"euler"`` or
        ``"implicit"``) and
        ``unit``, over the system's own. Your own plant needs ``duration`` and ``step``.
    set : mapping of str to expression, optional
        A number for a name, or an expression of ``t`` and other names: ``{"y.noise": "normal(0.05)"}``.
    sweep : mapping, optional
        A dimension of the cube for each name: a list of values, or ``{"from": 1, "to": 100, "points": 9}``, with
        ``"log": True`` for geometric spacing.
    uncertain : mapping, optional
        A distribution for each name, as in ``{"mu": {"uniform": [1, 2]}}``. They are ``uniform`` and ``loguniform``
        [low, high], ``normal`` and ``lognormal`` [mean, sd], ``triangular`` [low, mode, high], and ``choice``
        [a, b, ...]. ``{"percent": 20}`` is uniform about the name's nominal value, and
        ``{"scipy": "weibull_min", "c": 8, "scale": 5}`` is any continuous distribution of `scipy.stats`. The keys
        ``min`` and ``max`` truncate any of them. The names are drawn together, along the dimension ``sample``.
    sampling : mapping, optional
        ``samples`` (256, or 1 if nothing is uncertain); ``method`` (``"sobol"``, or ``"halton"``, ``"lhs"``,
        ``"random"``, ``"corners"``); ``seed`` (0), of the draws and the noise; ``file``, a CSV table with a column per
        name and a row per sample, and the ``columns`` to read from it; ``fixed``, sampled names that take their value
        from `set` while the others keep their draws; ``correlation``, the coefficients of a Gaussian copula, as in
        ``[["K", "tau", 0.6]]``.
    units : mapping of str to str, optional
        Units for the study's new names. They label the cube and its figures.
    metrics : mapping, optional
        Metrics beside the built-in ones, each a reducer of an expression, with an optional ``when``, ``unit`` and
        ``meaning``: ``{"late": {"max": "abs(y.error)", "when": "t > 5"}}``. The reducers are ``max``, ``min``,
        ``mean``, ``rms``, ``variance``, ``tv``, ``chatter``, ``integral`` and ``final``; and of a condition
        ``longest``, ``first`` and ``last``. The key ``start`` is the time from which the built-in metrics count.
    require : mapping of str to expression, optional
        Named conditions on the metrics and constants, as in ``{"tracks": "y.rmse < 0.01"}``. A scenario passes if it
        runs to its end and all hold. Built in are ``x.final`` for a state; ``y.rmse``, ``y.peak``, ``y.variance``,
        ``y.iae``, ``y.ise`` and ``y.itae`` for an output's error; and ``u.chatter``, ``u.tv``, ``u.effort`` and
        ``u.saturation`` for an input.
    tune : mapping, optional
        For `tune` alone. ``gains`` has a ``uniform``, ``loguniform``, ``percent`` or ``choice`` range for each gain; a
        ``step`` makes a uniform one a grid. Optional are ``controller``; ``minimize``, named objectives such as
        ``{"error": "mean(y.rmse)"}``; ``pass_rate`` (1), and the ``confidence`` with which it must be shown;
        ``worst_case`` (False); ``trials`` (960); ``batch`` (32); ``sampler`` (``"guided"``, or ``"nsga2"``, ``"tpe"``,
        ``"random"``); and ``validation``, a number of fresh samples.
    directory : str or Path
        Where the files are that the study names.

    Raises
    ------
    StudyError
        For any mistake, with its key and a remedy.

    Examples
    --------
    >>> import robust
    >>> study = robust.Study(
    ...     plant={
    ...         "parameters": {"a": 1},
    ...         "inputs": {"u": {"min": -5, "max": 5}},
    ...         "states": {"x": {"rate": "u - a*x"}},
    ...         "outputs": {"x": {"reference": 1}},
    ...     },
    ...     controller={"p": {"parameters": {"k": 2}, "commands": {"u": "k*x.error"}}},
    ...     time={"duration": 5, "step": 0.01},
    ...     sweep={"p.k": [1, 20]},
    ...     uncertain={"a": {"uniform": [0.5, 1.5]}},
    ...     sampling={"samples": 8},
    ...     require={"close": "x.final > 0.9"},
    ... )
    >>> study.sizes
    {'controller': 1, 'p.k': 2, 'sample': 8}
    >>> robust.run(study, progress=False).passed.sum("sample").values
    array([[0, 8]])
    """

    def __init__(
        self,
        system: str | System | None = None,
        *,
        title: str | None = None,
        plant: Plant | Table | None = None,
        controller: Mapping[str, Controller | Table] | None = None,
        compare: Sequence[str] | None = None,
        time: Mapping[str, Expression] | None = None,
        set: Mapping[str, Expression | Mapping[str, Expression]] | None = None,
        sweep: Mapping[str, Iterable[Expression] | Mapping[str, Expression]] | None = None,
        uncertain: Mapping[str, Mapping[str, Expression | Iterable[Expression]]] | None = None,
        sampling: Mapping[str, int | str | Sequence[str] | Sequence[Sequence[str | float]]] | None = None,
        units: Mapping[str, str] | None = None,
        metrics: Mapping[str, Expression | Mapping[str, Expression]] | None = None,
        require: Mapping[str, Expression] | None = None,
        tune: Table | None = None,
        directory: str | Path = ".",
    ) -> None:
        arguments = locals()
        self._written = {name: value for name, value in arguments.items() if name in TABLES and value is not None}
        self._directory = Path(directory)
        self._path: Path | None = None  # of its file
        self._plan: Plan = resolve(self._written, self._directory)

    @property
    def title(self) -> str:
        """The study's title, or else its system's."""
        return self._plan.title

    @property
    def sizes(self) -> dict[str, int]:
        """The cube's dimensions, with their lengths."""
        return self._plan.sizes

    @property
    def _name(self) -> str:
        """What its results are called. A study from Python has no file name, so its content tells it from others."""
        if self._path:
            return self._path.stem
        words = re.findall(r"[a-z0-9]+", self.title.lower())[:4] or ["study"]
        return "-".join([*words, sha256_of(with_one_method(identity_of(self._plan)))[:8]])

    def _repr_html_(self) -> str:
        plan = self._plan
        rows = [("compare", ", ".join(plan.controllers))]
        rows += [(name, f"{len(x)} values from {min(x):g} to {max(x):g}") for name, x in plan.sweep.items()]
        rows += [(name, str(x)) for name, x in plan.uncertain.items()]
        rows += [(f"{a} with {b}", f"correlation {rho:g}") for a, b, rho in plan.sampling.correlation or ()]
        rows += [(name, f"from {plan.sampling.file}") for name in plan.listed]
        rows += [("samples", f"{plan.sampling.samples:,}"), ("scenarios", f"{plan.total:,}")]
        rows += [(f"require {name}", document(condition)) for name, condition in plan.require.items()]
        return html_table(rows, self.title or "Study") + details_html(plan.system, plan.controllers)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {size}" for name, size in self.sizes.items())
        return f"<Study {quoted(self.title)}: {self._plan.total:,} scenarios ({sizes})>"


def load(path: str | Path, *, set: Mapping[str, Expression | Sequence[str] | Table] | None = None) -> Study:
    """Read a study file.

    Parameters
    ----------
    path : str or Path
        A TOML file.
    set : mapping, optional
        Overrides the file: each name is fixed at the value given, even if the file sweeps or samples it. The other
        names keep their draws. The keys of ``[sampling]`` and ``[tune]``, and ``time.method``, can be given too, as
        in ``{"sampling.samples": 16}``.

    Returns
    -------
    Study
        The study, checked.

    Examples
    --------
    >>> import robust
    >>> path = robust.new("motor")
    >>> robust.load(path).sizes
    {'controller': 1, 'J': 13, 'v.delay': 13, 'sample': 4}
    >>> robust.load(path, set={"J": 0.01, "sampling.samples": 16}).sizes
    {'controller': 1, 'v.delay': 13, 'sample': 16}
    """
    path = Path(path)
    with located(file=path):
        tables = read_keys(read_toml(path), [*TABLES, "directory"])
        with located("directory"):
            directory = path.parent / read_text(tables.pop("directory", ""))
        study = Study(**overridden(tables, set or {}), directory=directory)
    study._path = path
    return study


def as_study(study: Study | str | Path) -> Study:
    """The study for one call of a public function."""
    if not isinstance(study, Study | str | Path):
        raise StudyError(f"expected a Study or the path of a study file, got {quoted(type(study).__name__)}.")
    study = study if isinstance(study, Study) else load(study)
    for code in study._plan.system.codes:
        code.renew()
    return study
