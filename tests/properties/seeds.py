"""Which seeds run. ROBUST_SEEDS=300 runs the first 300, and ROBUST_SEEDS=40:50 those from 40 to 49."""

import os


def seeds(default):
    return range(*map(int, os.environ.get("ROBUST_SEEDS", str(default)).split(":")))
