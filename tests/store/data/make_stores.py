"""Makes the stores that the tests keep, with whichever robust is on the path. A zip file of a release never changes.

python make_stores.py old     old_stores.zip, with commit 3139599 on PYTHONPATH
python make_stores.py bits    numerics_N.zip: the study of format_1.zip, under this engine's numerics
"""

import contextlib
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import robust
from robust.engine import NUMERICS

HERE = Path(__file__).resolve().parent

# A relay with noise: `sign` turns any last-bit difference into a large one.
UNTOUCHED = """
[plant]
parameters = { k = 1.0, limit = 0.2 }
inputs.u = { min = -2, max = 2 }
states.x = { initial = 1, rate = "u - k*x" }
outputs.x = { reference = 0.5, noise = "normal(0.01)" }

[controller.relay]
commands.u = "0.6 * sign(x.error)"

[time]
duration = 4
step = 0.01

[uncertain]
k = { uniform = [0.5, 1.5] }

[sampling]
samples = 100

[require]
tracks = "x.rmse < 0.1"
"""
TOUCHED = UNTOUCHED + "\n[set]\nu.lag = 0.05\n"
# None of the first two samples has a lag, but later ones do.
LATE = UNTOUCHED.replace("samples = 100", "samples = 2") + '\n[set]\nu.lag = "max(k - 1.4, 0)"\n'


def old_stores():
    for name, text in (("untouched", UNTOUCHED), ("touched", TOUCHED), ("late", LATE)):
        Path(f"{name}.toml").write_text(text)
    robust.run("untouched.toml", "untouched_half.zarr", shard=(0, 2), workers=1)
    robust.run(robust.load("untouched.toml", set={"sampling.samples": 150}), "untouched_150.zarr", workers=1)
    robust.run("touched.toml", "touched.zarr", workers=1)
    robust.run("touched.toml", "touched_half.zarr", shard=(0, 2), workers=1)
    robust.run("late.toml", "late.zarr", workers=1)
    robust.run(robust.Study(**tomllib.loads(UNTOUCHED)), workers=1)
    for lock in Path().rglob(".*.lock"):
        lock.unlink()
    shutil.make_archive(str(HERE / "old_stores"), "zip")


def bits():
    shutil.unpack_archive(HERE / "format_1.zip")
    robust.run("study.toml", "bits.zarr", workers=1)
    shutil.make_archive(str(HERE / f"numerics_{NUMERICS}"), "zip", base_dir="bits.zarr")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        {"old": old_stores, "bits": bits}[sys.argv[1]]()
