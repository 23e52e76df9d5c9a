#!/usr/bin/env bash
# Install MMDetection beside the PyTorch that is already there:  scripts/install_mmdet.sh [PYTHON]
#
# OpenMMLab publishes no mmcv wheel for current PyTorch, so mmcv is compiled. That needs a C++20 compiler,
# and for a GPU the CUDA toolkit of PyTorch's version. MAX_JOBS limits the compiler's processes.
# Run it again after changing PyTorch.
set -euo pipefail

python=$("${1:-python}" -c 'import sys; print(sys.executable)')
mmcv=2.1.0 # the newest that mmdet 3.3.0 accepts

# mmengine and mmcv ask for opencv-python, which would overwrite the headless OpenCV. So they get --no-deps,
# and their other requirements are named here. Both use pkg_resources, which newer setuptools lacks.
"$python" -m pip install mmdet==3.3.0 addict termcolor yapf 'setuptools<80' wheel
"$python" -m pip install --no-deps mmengine==0.10.7

if "$python" -W ignore -c 'import mmcv.ops, mmdet.apis' 2>/dev/null; then
    echo "mmcv is already built."
    exit
fi

build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
cd "$build"
"$python" -m pip download --no-deps --no-build-isolation --no-binary mmcv "mmcv==$mmcv"
tar xf "mmcv-$mmcv.tar.gz"
cd "mmcv-$mmcv"

# PyTorch's headers need C++20.
sed -i.old "s/\['-std=c++17'\]/['-std=c++20', '-O1']/" setup.py

# Nearly all of the time goes to parsing those headers once per file, so the files are compiled together.
merge() { # FOLDER FIRST_LINE FILES_TO_LEAVE_APART...
    local folder=$1 merged=$2 file
    shift 2
    for file in "$folder"/*.cpp; do
        if [[ " $* " != *" ${file##*/} "* ]]; then
            mv "$file" "$file.inc"
            merged+=$'\n'"#include \"${file##*/}.inc\""
        fi
    done
    echo "$merged" >"$folder/merged.cpp"
}
merge mmcv/ops/csrc/pytorch '#pragma GCC optimize("O0") // these only pass calls on to the kernels'
# These kernels define names that others define too.
merge mmcv/ops/csrc/pytorch/cpu '' bezier_align.cpp psamask.cpp roi_align_rotated.cpp rotated_feature_align.cpp

CFLAGS="-g0 ${CFLAGS:-}" CXXFLAGS="-g0 ${CXXFLAGS:-}" \
    "$python" -m pip install --no-deps --no-build-isolation --force-reinstall .
cd "$build"
"$python" -W ignore -c 'import mmcv.ops, mmdet.apis; print("MMDetection is ready.")'
