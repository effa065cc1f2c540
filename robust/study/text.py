"""The one place where a user's file becomes text."""

import codecs
import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from robust.errors import StudyError
from robust.model.spelling import plain

NOT_TEXT = "this is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8 text."
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp932", "gb18030", "cp949", "cp950", "cp1250", "cp1251", "cp1253", "cp850", "mac_roman")


def read_file(path: Path, megabytes: int, words: Collection[str] = ()) -> str:
    """The text of a file in UTF-8, UTF-16 or a code page, with any line ending.

    The code page is the one in which the file has one of `words`, or else Windows-1252. A byte that means nothing in
    it becomes a lone surrogate: remarks in any code page then do no harm, as all agree on digits and separators.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        what = "a store of results; this needs the study file" if os.path.exists(path / "zarr.json") else "not a file"
        raise StudyError(f"this is {what}.", file=path)
    try:
        with path.open("rb") as file:
            data = file.read(megabytes * 2**20 + 1)
    except FileNotFoundError:
        raise StudyError(
            "there is no such file. Check the path; in a study it is relative to the study file.", file=path
        ) from None
    except (OSError, ValueError) as error:
        raise StudyError(f"cannot be read: {getattr(error, 'strerror', error)}.", file=path) from None
    if len(data) > megabytes * 2**20:
        raise StudyError(f"the file is larger than the limit of {megabytes} MB. Shorten it.", file=path)
    with suppress(UnicodeDecodeError):
        text = data.decode(_encoding(data, words), errors="surrogateescape")
        text = text.lstrip("\ufeff").rstrip("\x1a\0")  # a logger that loses power leaves zeros
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise StudyError(NOT_TEXT, file=path)


def _encoding(data: bytes, words: Collection[str]) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4 > 4 * min(even, odd):  # mostly ASCII, in UTF-16 with no mark
        return "utf-16-be" if even > odd else "utf-16-le"
    with suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return "utf-8"
    foreign = [word.lower() for word in words if not word.isascii()]
    if not foreign:
        return "cp1252"
    for encoding in ("utf-8", *_CODE_PAGES):
        head = plain(data[:200_000].decode(encoding, errors="replace")).lower()
        if any(word in head for word in foreign):
            return encoding
    return "cp1252"
