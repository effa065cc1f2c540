"""Makes names of labels."""

import re
from collections.abc import Iterable

from robust.model.spelling import RESERVED, plain

_LONGEST = 56  # which leaves room to tell two apart


def name_of(label: str) -> str:
    """y[0] is y0, and A[0][1] is A0_1. Anything else that a name cannot hold is _."""
    text = plain(str(label)).replace("][", "_")
    text = re.sub(r"\[([\d_,]+)\]", r"\1", text)
    text = re.sub(r"[^A-Za-z0-9_]+", "_", text).lstrip("_")
    return (text if text[:1].isalpha() else f"n{text}")[:_LONGEST]


def distinct(labels: Iterable[str], taken: Iterable[str]) -> list[str]:
    """A name for each label. One that is taken or reserved gets a _ at its end."""
    used = {*taken, *RESERVED}
    names = []
    for label in labels:
        name = name_of(label)
        while name in used:
            name += "_"
        used.add(name)
        names.append(name)
    return names
