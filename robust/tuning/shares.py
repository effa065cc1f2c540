"""Pass rates as text, with the digits that it takes to tell them from 100%."""

import math
from collections.abc import Callable


def share_text(share: float, rounded: Callable[[float], float] = round) -> str:
    gap = min(share, 1 - share)
    decimals = max(1, min(-math.floor(math.log10(gap)) - 1, 8)) if 0 < gap < 0.001 else 1
    scale = 10 ** (decimals + 2)
    return f"{rounded(round(share * scale, 6)) / scale:.{decimals}%}"


def interval_text(low: float, high: float) -> str:
    """Rounded outwards, so that it claims no more than is known."""
    return f"{share_text(low, math.floor)} to {share_text(high, math.ceil)}"


def setting_text(share: float) -> str:
    """As the study gives it."""
    return f"{100 * share:.10g}%"
