"""What an FMU's description says, and the names that its variables get. Nothing here runs the FMU."""

import io
import math
import re
import zipfile
from dataclasses import dataclass
from typing import Any

from robust.errors import StudyError
from robust.model.spelling import RESERVED, plain
from robust.model.system import CUBE_NAMES

_NOT_NUMBERS = ("String", "Binary", "Clock")


@dataclass(frozen=True)
class Port:
    """A variable of the FMU, with a name and a start value for each of its elements."""

    variable: Any
    names: tuple[str, ...]
    starts: tuple[float, ...]


def import_fmpy() -> Any:
    try:
        import fmpy
    except ImportError:
        raise StudyError("an FMU needs FMPy, which is the extra `fmu`. Install it with: pip install fmpy") from None
    return fmpy


def described(payload: bytes, name: str) -> Any:
    """FMPy's description of an FMU that this machine can run."""
    fmpy = import_fmpy()
    try:
        description = fmpy.read_model_description(io.BytesIO(payload), validate=False)
        files = zipfile.ZipFile(io.BytesIO(payload)).namelist()
    except Exception as error:  # FMPy raises plain exceptions
        raise StudyError(f"{name} cannot be read as an FMU: {error}") from None
    if description.fmiVersion[:1] not in "23":
        raise StudyError(f"{name} has FMI {description.fmiVersion}. Export it again for FMI 2 or 3.")
    if description.coSimulation is None:
        raise StudyError(f"{name} is for model exchange only, and has no solver. Export it again for co-simulation.")
    folder = fmpy.platform if description.fmiVersion.startswith("2") else fmpy.platform_tuple
    if f"binaries/{folder}/{description.coSimulation.modelIdentifier}{fmpy.sharedLibraryExtension}" not in files:
        folders = sorted({file.split("/")[1] for file in files if re.match(r"binaries/[^/]+/.", file)})
        has_sources = any(file.startswith("sources/") and file.endswith(".c") for file in files)
        remedy = "Build one from its sources, with: fmpy compile FILE" if has_sources else "Export it again for that."
        raise StudyError(f"{name} has no binary for {folder}; it has {', '.join(folders) or 'none'}. {remedy}")
    return description


def ports_of(description: Any) -> dict[str, list[Port]]:
    """Its numbers, under "parameter", "input" and "output"."""
    ports: dict[str, list[Port]] = {"input": [], "output": [], "parameter": []}
    taken = {*RESERVED, *CUBE_NAMES}
    for causality, found in ports.items():
        for variable in description.modelVariables:
            if variable.causality == causality and variable.type not in _NOT_NUMBERS:
                count = math.prod(variable.shape or ())
                stems = [f"{variable.name}{index}" for index in range(count)] if variable.shape else [variable.name]
                found.append(Port(variable, tuple(_new_name(stem, taken) for stem in stems), _starts(variable, count)))
    return ports


def _new_name(written: str, taken: set[str]) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", plain(written))[-56:]
    name = name if name[:1].isalpha() else f"x{name}"
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _starts(variable: Any, count: int) -> tuple[float, ...]:
    words = (variable.start or "0").replace("true", "1").replace("false", "0").split()
    return tuple(map(float, words * count if len(words) == 1 else words))
