#!/usr/bin/env bash
# Installs the package into a clean environment outside the checkout, and uses it as a newcomer would.
#   scripts/try_install.sh wheel|git [PYTHON]
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cd "$scratch"
"${2:-python3}" -m venv env
if [ "$1" = wheel ]; then
    env/bin/pip wheel --quiet --no-deps --wheel-dir "$scratch" "$checkout"
    package=$(echo "$scratch"/*.whl)
else
    package="git+file://$checkout"
fi

# The lock file only fixes versions here: what the package does not ask for is not installed.
env/bin/pip install --quiet --no-compile --constraint "$checkout/requirements.lock" "$package"
unset PYTHONDONTWRITEBYTECODE
export ROBUST_CACHE_DIR="$scratch/cache"
env/bin/robust new motor
env/bin/robust run motor.toml
env/bin/robust report results/motor.zarr
env/bin/robust tune motor.toml --set tune.trials=32 --set v.delay=0
test -s results/motor.html
test -s results/motor.tuning/report.html
echo "The $1 install works on $(env/bin/python --version)."
