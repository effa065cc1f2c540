"""A study, from Python or from a TOML file."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from robust.errors import StudyError, located, quoted
from robust.language.descriptions import details_html, html_table
from robust.language.documents import document
from robust.language.plant import Plant
from robust.language.readers import read_dotted, read_keys, read_table, read_text
from robust.language.system import System
from robust.model.spelling import plain
from robust.study.distributions import Distribution
from robust.study.identity import identity_of, sha256_of, with_one_method
from robust.study.plan import Plan
from robust.study.resolve import DOTTED, TABLES, resolve
from robust.study.settings import read_name_list
from robust.study.text import NOT_TEXT, read_file

MAX_MEGABYTES = 4
Table = Mapping[str, Any] | None


class Study:
    """What to simulate, what to vary and what to require. It is checked as it is made.

    Each argument is the key or table of that name in a study file. `system` may also be a System, `plant` a Plant,
    and the entries of `controller` Controllers. Files that the study names are looked for in `directory`.
    """

    def __init__(
        self,
        system: str | System | None = None,
        *,
        title: str | None = None,
        plant: Plant | Table = None,
        controller: Table = None,
        compare: Sequence[str] | None = None,
        time: Table = None,
        set: Table = None,
        sweep: Table = None,
        uncertain: Table = None,
        sampling: Table = None,
        units: Table = None,
        metrics: Table = None,
        require: Table = None,
        tune: Table = None,
        directory: str | Path = ".",
    ) -> None:
        self._written = {name: value for name, value in locals().items() if name in TABLES and value is not None}
        self._directory = Path(directory)
        self._path: Path | None = None  # of its file
        self._plan: Plan = resolve(self._written, self._directory)

    @property
    def title(self) -> str:
        return self._plan.title

    @property
    def sizes(self) -> dict[str, int]:
        """The cube's dimensions."""
        return self._plan.sizes

    @property
    def _name(self) -> str:
        """For its results. A study from Python has no file name, so its content tells it from others."""
        words = re.findall(r"[a-z0-9]+", self.title.lower())[:4] or ["study"]
        if self._path:
            return self._path.stem
        return "-".join([*words, sha256_of(with_one_method(identity_of(self._plan)))[:8]])

    def _repr_html_(self) -> str:
        plan = self._plan
        rows = [("compare", ", ".join(plan.controllers))]
        rows += [(name, f"{len(x)} values from {min(x):g} to {max(x):g}") for name, x in plan.sweep.items()]
        rows += [(name, f"{x.kind} {list(x.values)}") for name, x in plan.uncertain.items()]
        rows += [(name, f"from {plan.sampling.file}") for name in plan.listed]
        rows += [("samples", f"{plan.sampling.samples:,}"), ("scenarios", f"{plan.total:,}")]
        rows += [(f"require {name}", document(condition)) for name, condition in plan.require.items()]
        return html_table(rows, self.title or "Study") + details_html(plan.system, plan.controllers)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {size}" for name, size in self.sizes.items())
        return f"<Study {quoted(self.title)}: {self._plan.total:,} scenarios ({sizes})>"


def load(path: str | Path, *, set: Table = None) -> Study:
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
    if not isinstance(study, Study | str | Path):
        raise StudyError(f"expected a Study or the path of a study file, got {quoted(type(study).__name__)}.")
    return study if isinstance(study, Study) else load(study)


def read_toml(path: Path) -> dict[str, Any]:
    tables = _parsed(read_file(path, MAX_MEGABYTES), path)
    if re.search("[\udc80-\udcff]", json.dumps(tables, ensure_ascii=False, default=str)):  # only comments may have any
        raise StudyError(NOT_TEXT, file=path)
    return tables


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_retyped(text))
    except (RecursionError, ValueError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        remedy = "Expressions and words go in quotes, decimals take a point (0.5), and each key and table comes once."
        raise StudyError(
            f"this is not valid TOML: {reason}{line and ': ' + quoted(line)}. {remedy}", file=path
        ) from None


_STRING_OR_COMMENT = re.compile(
    r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[“„][^”“\n]*[”“]|#.*)'''
)


def _retyped(text: str) -> str:
    """What a word processor or another keyboard did to TOML, undone outside its strings and comments."""
    pieces = _STRING_OR_COMMENT.split(text)
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            piece = re.sub(r"[^\x00-\x7f]", lambda match: plain(match[0]) or " ", piece)
            pieces[index] = re.sub(r"(=\s*)(true|false)\b", lambda match: match[0].lower(), piece, flags=re.IGNORECASE)
        elif piece[0] in "“„":
            pieces[index] = f'"{piece[1:-1]}"'
    return "".join(pieces)


def overridden(tables: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    if not values:
        return tables
    for name, is_entry in DOTTED.items():
        with located(name):
            tables[name] = dict(read_dotted(tables.get(name, {}), lambda entry: entry, is_entry))
    with located("set"):
        values = read_dotted(values, lambda entry: entry)
    for name, value in values.items():
        table, _, key = name.partition(".")
        if table in ("sampling", "tune") or name == "time.method":
            with located(table):
                tables[table] = read_table(tables.get(table, {}), lambda key: str(key).lower()) | {key: value}
        else:
            tables["sweep"].pop(name, None)
            tables["set"][name] = value
    _keep_draws(tables, [name for name in values if name in tables["set"]])
    return tables


def _keep_draws(tables: dict[str, Any], names: list[str]) -> None:
    """Lists as `fixed` those of `names` that are sampled, or may be, so that the other names keep their draws."""
    with located("sampling"):
        sampling = read_table(tables.get("sampling") or {}, lambda key: plain(str(key)).lower())
        fixed = list(read_name_list(sampling.get("fixed", ())))
    for name in names:
        distribution = tables["uncertain"].get(name)
        if not _is_valid(distribution):
            tables["uncertain"].pop(name, None)
        if name not in fixed and (name in tables["uncertain"] or "file" in sampling):
            fixed.append(name)
    if fixed:
        tables["sampling"] = sampling | {"fixed": fixed}


def _is_valid(distribution: Any) -> bool:
    with suppress(StudyError):
        return bool(Distribution.read(distribution))
    return False
