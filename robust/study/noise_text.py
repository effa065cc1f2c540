"""The noise of one run as a text, for runs whose noise a search has chosen."""

import base64
import binascii

import numpy as np

from robust.engine import NOISE_SEEDS, NOISE_STRETCHES
from robust.errors import StudyError, quoted

_OPENING = "noise:"


def is_noise_text(value: object) -> bool:
    return isinstance(value, str) and value.startswith(_OPENING)


def noise_text(sample: int, seeds: np.ndarray | None) -> str:
    """Of the noise of a `sample`; or with `seeds`, of noise that has a sample for each stretch."""
    if seeds is None:
        return f"{_OPENING}{sample}"
    return _OPENING + base64.urlsafe_b64encode(seeds.astype("<u4").tobytes()).decode()


def read_noise(text: str) -> dict[str, int | np.ndarray]:
    """The part of a scenario that gives it this noise."""
    body = text.removeprefix(_OPENING)
    if body.isascii() and body.isdigit() and len(body) <= 16:
        return {"sample": int(body)}
    try:
        seeds = base64.urlsafe_b64decode(body)
    except (binascii.Error, ValueError):
        seeds = b""
    if len(seeds) != 4 * NOISE_STRETCHES:
        raise StudyError(f"{quoted(text, 30)} is not the noise of a run. Copy all of what `risk` gave.")
    return {"sample": 0, NOISE_SEEDS: np.frombuffer(seeds, "<u4").astype(float)}
