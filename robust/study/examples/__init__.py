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
    """Write a commented example study, to edit. It replaces no file.

    Parameters
    ----------
    example : {"motor", "pendulum", "two_mass_spring", "dead_time", "bioreactor"}
        The last uses a built-in system. The others define their own plant and controllers.
    path : str or Path, optional
        By default the example's name, ending in ``.toml``.

    Returns
    -------
    pathlib.Path
        The study file.

    Examples
    --------
    >>> import robust
    >>> path = robust.new("motor")
    >>> print(path)
    motor.toml
    >>> robust.load(path).title
    'Your own loop: a DC motor with PID control and dead time'
    """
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
