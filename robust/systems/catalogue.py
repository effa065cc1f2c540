"""Finds a system by name: a module of this package, or an object in a user's file."""

import importlib
import pkgutil
import runpy
import sys
import traceback
from pathlib import Path

from robust.errors import StudyError, quoted, suggestion
from robust.language.external.binding import bound_plant
from robust.language.part import shown
from robust.language.plant import Plant
from robust.language.readers import read_choice
from robust.language.system import System
from robust.model.code import Code
from robust.model.plant import PlantSpec


def built_in_names() -> list[str]:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return [module.name for module in modules if module.name != Path(__file__).stem]


def systems() -> dict[str, System]:
    """List the built-in systems.

    Returns
    -------
    dict of str to System
        Each system under the name that a study gives as its ``system``.

    Examples
    --------
    >>> import robust
    >>> list(robust.systems()["bioreactor"].plant.inputs)
    ['w', 'wc']
    """
    return {name: find(name) for name in built_in_names()}


def find(name: str, directory: Path = Path()) -> System:
    """A built-in system; for "file.py:name" the System of that name in the file, which is run; or an FMU."""
    file, colon, attribute = name.strip().rpartition(":")
    if colon and file.lower().endswith(".py"):
        return _from_file(directory / file, attribute.strip())
    if name.strip().lower().endswith(".fmu"):
        return System(plant=shown(bound_plant(PlantSpec(fmu=Code(name.strip())), directory)), title=name.strip())
    if name.strip().lower().endswith(".py"):
        return _from_file(directory / name.strip(), "system")
    known = read_choice(name.strip().replace("-", "_").replace(" ", "_"), built_in_names(), "a built-in system")
    return importlib.import_module(f"robust.systems.{known}").system


def _from_file(path: Path, attribute: str) -> System:
    if not path.is_file():
        raise StudyError(f"there is no file {path}. The path is relative to the study file.")
    sys.path.insert(0, str(path.parent))  # as for a script: the file may import its neighbours
    try:
        namespace = runpy.run_path(str(path), run_name=path.stem)
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        reason = str(error) if isinstance(error, StudyError) else f"{type(error).__name__}: {error}"
        raise StudyError(f"{place}: {reason}") from error
    finally:
        sys.path.remove(str(path.parent))
    found = namespace.get(attribute)
    if not isinstance(found, System | Plant):
        candidates = [key for key, value in namespace.items() if isinstance(value, System | Plant)]
        raise StudyError(f"{path} has no robust.System called {quoted(attribute)}. {suggestion(attribute, candidates)}")
    return found if isinstance(found, System) else System(plant=found)
