"""Commented studies to start from: the TOML files beside this one."""

import tomllib
from pathlib import Path

from robust.errors import RunError, StudyError
from robust.language.readers import read_choice


def _texts() -> dict[str, str]:
    return {path.stem: path.read_text(encoding="utf-8") for path in sorted(Path(__file__).parent.glob("*.toml"))}


def titles() -> dict[str, str]:
    return {name: tomllib.loads(text)["title"] for name, text in _texts().items()}


def new(example: str, path: str | Path | None = None) -> Path:
    """Writes an example study, by default to <example>.toml, and returns its path. It replaces no file."""
    name = read_choice(example, _texts(), "an example")
    path = Path(path or f"{name}.toml")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(_texts()[name])
    except FileExistsError as error:
        raise StudyError(f"{error.filename} exists, so it is left alone. Choose another name with -o.") from None
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}.") from None
    return path
