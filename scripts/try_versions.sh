#!/usr/bin/env bash
# Uses the main commands on the lowest versions that pyproject.toml allows, or on the newest. Needs uv.
#   scripts/try_versions.sh lowest|newest [PYTHON]
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
resolution=$([ "$1" = lowest ] && echo lowest-direct || echo highest)

cd "$scratch"
uv venv --quiet --python "${2:-python3}" env
uv pip install --quiet --python env --only-binary :all: --resolution "$resolution" -r "$checkout/pyproject.toml"
uv pip install --quiet --python env --no-deps "$checkout"
unset PYTHONDONTWRITEBYTECODE
export ROBUST_CACHE_DIR="$scratch/cache" PATH="$scratch/env/bin:$PATH"

robust --help >/dev/null
robust run --help >/dev/null
robust new motor
(robust worst motor.toml || true) 2>&1 | grep -q "Missing option"
(robust run || true) 2>&1 | grep -q "Missing argument"
robust check motor.toml
ROBUST_SMALL_WORK=0 robust run motor.toml
robust status results/motor.zarr --verify
robust report results/motor.zarr
robust export results/motor.zarr -o cube.csv
robust explain results/motor.zarr -o rules.svg
robust replay results/motor.zarr --at J=0.002 --at v.delay=0 --at sample=0 -o run.zarr
one=(motor.toml --set J=0.004 --set v.delay=0.02)
robust boundary motor.toml --refine 2 -o map.png
robust envelope "${one[@]}" -o band.pdf
robust sensitivity "${one[@]}" --metric w.rmse --samples 64 -o shares.zarr
robust worst "${one[@]}" --metric w.rmse --runs 1024 -o worst.json
robust risk "${one[@]}" --runs 4096 -o risk.csv
robust tune "${one[@]}" --set tune.trials=48
echo "The $1 versions work on $(python --version)."
