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
"$python" -m pip install mmdet==3.3.0 mmpretrain==1.2.0 addict termcolor yapf 'setuptools<80' wheel
"$python" -m pip install --no-deps mmengine==0.10.7

# mmpretrain has the paper panel's ConvNeXt. Its multimodal models cannot be imported beside transformers 5,
# and would take mmdet down with them, so they are switched off.
mmpretrain=$("$python" -c 'import importlib.util as u; print(*u.find_spec("mmpretrain").submodule_search_locations)')
sed -i.old 's/^WITH_MULTIMODAL = all(/WITH_MULTIMODAL = False and all(/' "$mmpretrain/utils/dependency.py"

if "$python" -W ignore -c 'import mmcv.ops, mmdet.apis, mmdet.models' 2>/dev/null; then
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
sed -i.old -e "/'cxx'/s/'-std=c++17'/'-std=c++20', '-O1', '-g0'/" -e "s/-std=c++17/-std=c++20/" setup.py

# Nearly all of the time goes to parsing those headers once per file, so each folder is compiled as one file.
merge() { # FOLDER PREAMBLE LAST_FILE
    local folder=$1 merged=$2 file name
    mv "$folder/$3" "$folder/last.inc"
    for file in "$folder"/*.cpp; do
        mv "$file" "$file.inc"
        for name in PreCalc add bilinear_interpolate_gradient pre_calc_for_bilinear_interpolate; do
            # Several kernels define this name, each for itself.
            sed -E -i.old "s/([ <])$name([(<> ])/\1${name}_$(basename "$file" .cpp)\2/g" "$file.inc"
        done
        merged+=$'\n'"#include \"${file##*/}.inc\""
    done
    printf '%s\n#include "last.inc"\n' "$merged" >"$folder/merged.cpp"
}
# The last files would leak `using namespace std` and the macros `min` and `max` into any that follow them.
# The first folder only passes calls on to the kernels, and gains nothing from optimisation.
merge mmcv/ops/csrc/pytorch $'#pragma GCC optimize("O0")\n#include <torch/extension.h>' contour_expand.cpp
merge mmcv/ops/csrc/pytorch/cpu '#include <torch/script.h>' psamask.cpp

"$python" -m pip install --no-deps --no-build-isolation --force-reinstall .
cd "$build"
"$python" -W ignore -c 'import mmcv.ops, mmdet.apis, mmdet.models; print("MMDetection is ready.")'
