"""The code of a controller in Python: a function, or a file and the modules beside it that it imports."""

import ast
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from robust.errors import StudyError, quoted
from robust.model.code import Code

Sources = dict[str, tuple[str, bytes]]  # the path and the text of each module, by its name


def of_function(make: Callable[..., Any]) -> Code:
    from robust.language.external.fingerprint import packed

    payload, sha256, imported = packed(make)
    sources: Sources = {}
    for path in imported:
        sources |= _sources(_files(path.stem, path.parent), path.parent)
    name = getattr(make, "__name__", type(make).__name__)
    return Code(name, _hash(sources, sha256), payload=pickle.dumps((sources, payload)), directory=str(Path.cwd()))


def of_file(name: str, directory: Path) -> Code:
    """`name` is such as "mpc.py:make"."""
    file, _, function = name.rpartition(":")
    if not file.lower().endswith(".py") or not function.isidentifier():
        raise StudyError(f'{quoted(name)} names no function in a file. Write python = "file.py:make".')
    path = (directory / file).resolve()
    if not path.is_file():
        raise StudyError(f"there is no file {directory / file}. The path is relative to the study file.")
    sources = _sources([path], path.parent)
    payload = pickle.dumps((sources, (_module(path, path.parent), function)))
    return Code(name, _hash(sources), payload=payload, directory=str(path.parent))


def _hash(sources: Sources, more: str = "") -> str:
    hashed = [(module, hashlib.sha256(source).hexdigest()) for module, (_, source) in sorted(sources.items())]
    return hashlib.sha256(repr([*hashed, more]).encode()).hexdigest()


def _module(file: Path, folder: Path) -> str:
    parts = file.relative_to(folder).with_suffix("").parts
    return ".".join(part.replace(".", "_") for part in parts).removesuffix(".__init__")


def _sources(pending: list[Path], folder: Path) -> Sources:
    """These files, and what they import from the folder."""
    sources: Sources = {}
    packages: Sources = {}  # a folder is one even with no __init__.py
    while pending:
        file = pending.pop()
        if (module := _module(file, folder)) not in sources:
            sources[module] = str(file), file.read_bytes()
            pending += [found for name in _imported(*sources[module]) for found in _files(name, folder)]
            for parent in file.relative_to(folder).parents[:-1]:
                first = folder / parent / "__init__.py"
                packages[_module(first, folder)] = str(first), b""
    return packages | sources


def _files(name: str, folder: Path) -> list[Path]:
    """Those of the module or package in the folder that `import name` finds."""
    if (folder / f"{name}.py").is_file():
        return [folder / f"{name}.py"]
    if not (folder / name).is_dir():
        return []
    installed = name in sys.builtin_module_names or getattr(PathFinder.find_spec(name), "origin", None)
    is_found = (folder / name / "__init__.py").is_file() or not installed
    return list((folder / name).rglob("*.py")) if is_found else []


def _imported(file: str, source: bytes) -> Iterator[str]:
    try:
        tree = ast.parse(source, file)
    except (SyntaxError, ValueError) as error:
        raise StudyError(f"{file} is not valid Python: {error}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
