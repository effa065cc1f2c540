"""Reads a TOML file, also one that a word processor has been at."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from robust.errors import StudyError, quoted
from robust.model.spelling import plain
from robust.study.text import NOT_TEXT, read_file

MAX_MEGABYTES = 4
_STRING_OR_COMMENT = re.compile(
    r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[“„][^”“\n]*[”“]|#.*)'''
)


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
        shown = f": {quoted(line)}" if line else ""
        raise StudyError(f"this is not valid TOML: {reason}{shown}. {remedy}", file=path) from None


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
