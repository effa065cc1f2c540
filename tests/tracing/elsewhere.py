"""Helpers in another module than the functions that are traced."""

import math
from dataclasses import dataclass
from math import atan, sin


def dead_band(x, width=0.3):
    if x > width:
        return x - width
    if x < -width:
        return x + width
    return 0


@dataclass(frozen=True)
class Tyre:
    stiffness: float

    @property
    def peak(self):
        return math.sqrt(self.stiffness)

    def force(self, slip):
        return self.peak * sin(1.3 * atan(self.stiffness * slip))


class WornTyre(Tyre):
    def force(self, slip):
        return 0.8 * super().force(slip)
