#!/usr/bin/env bash
# Run the demo and some tests on an emulated AArch64 Linux, installed from wheels alone.
# Usage: aarch64.sh FOLDER. It needs Debian's apt, and uv on the PATH. It changes only that folder.
set -euo pipefail
folder=$(realpath --canonicalize-missing "$1")
cd "$(dirname "$0")/.."

# Debian's packages for one architecture, with what they depend on.
unpack() {
    local architecture=$1 state=$folder/apt-$1
    shift
    mkdir -p "$state"/{lists,archives}/partial
    touch "$state/status"
    local options=(
        --quiet=2 -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
        -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
        -o Debug::NoLocking=true
    )
    apt-get "${options[@]}" update
    apt-get "${options[@]}" install --download-only --no-install-recommends "$@"
    for package in "$state"/archives/*.deb; do
        dpkg --extract "$package" "$folder/$architecture"
    done
}

host=$(dpkg --print-architecture)
if [[ ! -e $folder/unpacked ]]; then
    unpack "$host" qemu-user-static
    unpack arm64 python3 libstdc++6
    touch "$folder/unpacked"
fi

# As `sys.executable` it also serves the tests that start another Python.
python=$folder/arm64/usr/bin/python
cat >"$python" <<SCRIPT
#!/bin/sh
exec "$folder/$host/usr/bin/qemu-aarch64-static" -cpu neoverse-n1 -L "$folder/arm64" \\
    -0 "\$0" "\$0"3 "\$@"
SCRIPT
chmod +x "$python"

version=$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
uv pip install --quiet --target "$folder/packages" --only-binary :all: \
    --python-platform aarch64-manylinux_2_28 --python-version "$version" \
    --requirements pyproject.toml pytest highspy

# A fall back to the XLA program is an error, so whatever passes has gone through the kernel.
export PYTHONPATH=$folder/packages PYTHONWARNINGS="error:jaxipm falls back" JAXIPM_BACKEND=fused
export CI=true # A missing package fails a test, and does not skip it.
"$python" -c 'import platform; assert platform.machine() == "aarch64"'
"$python" -m jaxipm demo
"$python" -m pytest -p no:cacheprovider \
    "tests/backends/test_targets.py::test_the_code_for_each_processor_is_right[AArch64-lanes]" \
    "tests/backends/test_targets.py::test_the_code_for_each_processor_is_right[AArch64-rows]" \
    tests/linalg/test_symbolic.py::test_a_large_pattern_is_solved_without_metis \
    tests/ipm/test_transformations.py::test_opposite_rows_do_not_hide_the_costs_of_a_qp_in_float32
