"""The code of a controller in Python: a function, or a file and the modules beside it that it imports."""

import ast
import hashlib
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from robust.errors import StudyError, quoted
from robust.model.code import Code


def of_function(make: Callable[..., Any]) -> Code:
    from robust.language.external.fingerprint import packed

    payload, sha256 = packed(make)
    name = getattr(make, "__name__", type(make).__name__)
    return Code(name, sha256, payload=pickle.dumps(("function", payload)), directory=str(Path.cwd()))


def of_file(name: str, directory: Path) -> Code:
    """`name` is such as "mpc.py:make"."""
    file, _, function = name.rpartition(":")
    if not file.lower().endswith(".py") or not function.isidentifier():
        raise StudyError(f'{quoted(name)} names no function in a file. Write python = "file.py:make".')
    path = (directory / file).resolve()
    if not path.is_file():
        raise StudyError(f"there is no file {directory / file}. The path is relative to the study file.")
    sources = _sources(path)
    hashed = [(module, hashlib.sha256(source).hexdigest()) for module, (_, source) in sorted(sources.items())]
    payload = pickle.dumps(("file", sources, path.stem, function))
    return Code(name, hashlib.sha256(repr(hashed).encode()).hexdigest(), payload=payload, directory=str(path.parent))


def _sources(path: Path) -> dict[str, tuple[str, bytes]]:
    """The path and the text of each module, by its name."""
    sources: dict[str, tuple[str, bytes]] = {}
    pending = [path]
    while pending:
        file = pending.pop()
        module = ".".join(file.relative_to(path.parent).with_suffix("").parts).removesuffix(".__init__")
        if module not in sources:
            sources[module] = str(file), file.read_bytes()
            for name in _imported(*sources[module]):
                pending += [x for x in [path.with_name(f"{name}.py")] if x.is_file()]
                if (path.with_name(name) / "__init__.py").is_file():
                    pending += path.with_name(name).rglob("*.py")
    return sources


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
