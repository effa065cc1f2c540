#!/usr/bin/env bash
# Runs the built-in systems on this machine and on an emulated 64-bit ARM, and compares their bits.
# It needs Debian 12 with qemu-user-static, and .venv from `make test`. It takes about ten minutes.
#   scripts/try_arm.sh [FOLDER for the downloads, which is then kept]
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-$checkout/.venv/bin/python}
scratch=${1:-$(mktemp -d)}
[ $# = 1 ] || trap 'rm -rf "$scratch"' EXIT
mkdir -p "$scratch"
cd "$scratch"

if [ ! -d root ]; then
    mkdir -p apt/lists/partial apt/archives/partial
    touch apt/status
    arm=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o "Dir::State=$PWD/apt"
        -o "Dir::State::status=$PWD/apt/status" -o "Dir::Cache=$PWD/apt" -o "Dir::Cache::archives=$PWD/apt/archives")
    apt-get "${arm[@]}" update
    apt-get "${arm[@]}" install -y --download-only --no-install-recommends python3.11 libstdc++6 libgomp1 zlib1g
    for package in apt/archives/*.deb; do
        dpkg -x "$package" root
    done
fi
if [ ! -d site ]; then
    "$python" -m pip install --quiet --target site --only-binary :all: --python-version 3.11 \
        --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 \
        --constraint "$checkout/requirements.lock" "$checkout"
fi

export ROBUST_CACHE_DIR="$scratch/cache"
PYTHONPATH="$checkout" "$python" "$checkout/scripts/bits.py" >here.txt
PYTHONPATH="$checkout:$PWD/site" qemu-aarch64-static -cpu neoverse-n1 -L root root/usr/bin/python3.11 \
    "$checkout/scripts/bits.py" | tee arm.txt
diff here.txt arm.txt
echo "The bits are the same on $(uname -m) and on aarch64."
