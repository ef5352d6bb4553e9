#!/usr/bin/env bash
# Builds plugin.py, with the packages in requirements.txt, into a component: bash build.sh OUTPUT.wasm
set -euo pipefail
source "$(dirname "$0")/sandmill/tools.sh"
start_build "$@"

[ -f plugin.py ] || fail "there is no plugin.py in $PWD"
componentize=$(pip_tools componentize-py sandmill/toolchain.txt)

packages=$work
if grep -Eqs '^[[:space:]]*[^#[:space:]]' requirements.txt; then
    packages=$PWD/target/packages
    if ! cmp -s requirements.txt "$packages/.installed"; then
        rm -rf "$packages"
        pip_install --requirement requirements.txt "$packages" || fail "could not install requirements.txt"
        cp requirements.txt "$packages/.installed"
        native=$(cd "$packages" && find . -name '*.so' -print -delete | cut -d / -f 2 | sort -u | xargs)
        [ -z "$native" ] || echo "warning: native code cannot run in a plugin, and was left out of: $native" >&2
    fi
fi

# The build imports the plugin inside a sandbox, which follows no link out of a folder and leaves caches behind.
mkdir "$work/source"
tar -chf - --exclude='./.*' --exclude=./target --exclude=./venv --exclude=__pycache__ --exclude='*.wasm' . |
    tar -xf - -C "$work/source"

# An empty VIRTUAL_ENV keeps out whatever else is installed on this machine.
mkdir -p "$work/empty/lib/python3/site-packages"
RUST_BACKTRACE=0 VIRTUAL_ENV=$work/empty PYTHONPATH=$componentize python3 "$componentize/bin/componentize-py" --quiet \
    --wit-path sandmill/wit --world python-plugin \
    componentize sandmill._component --python-path "$work/source" --python-path "$packages" --output "$output"
