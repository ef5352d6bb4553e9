#!/usr/bin/env bash
# Installs the pinned linters and test runners into .venv/ and node_modules/, unless they are up to date.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

need() {
    command -v "$1" >/dev/null && return
    echo "error: $1 is not on PATH; install $2" >&2
    exit 1
}

# unless_current STAMP INPUTS COMMAND: runs COMMAND, unless it last succeeded with the same INPUTS.
unless_current() {
    local stamp=$1 inputs=$2
    shift 2
    if [ -f "$stamp" ] && [ "$(<"$stamp")" = "$inputs" ]; then return; fi
    "$@"
    echo "$inputs" >"$stamp"
}

install_python_tools() {
    [ -x .venv/bin/pip ] || python3 -m venv .venv
    .venv/bin/python -m pip install --quiet --requirement requirements-dev.txt
}

generate_python_bindings() {
    rm -rf .venv/bindings
    .venv/bin/componentize-py --quiet --wit-path "$wit" --world python-plugin bindings .venv/bindings
}

need python3 "Python 3.11 or later, with its venv module"
need npm "Node.js 20.19 or later"

# Two runs at once would damage each other's files. macOS has no flock.
if command -v flock >/dev/null; then
    exec 9<scripts
    flock 9
fi

python_inputs=$(sed -n 's/^-r //p' requirements-dev.txt | xargs cat requirements-dev.txt | cksum)
unless_current .venv/installed "$python_inputs" install_python_tools
for folder in . plugins/markdown; do
    unless_current "$folder/node_modules/.installed" "$(cat "$folder"/package*.json | cksum | cut -d ' ' -f 1)" \
        npm ci --prefix "$folder" --no-audit --no-fund --loglevel=error
done

# mypy checks the Python SDK against the bindings that its build generates.
wit=sdk/python/sandmill/wit
unless_current .venv/bindings/generated "$python_inputs $(cat $wit/*.wit $wit/deps/* | cksum)" generate_python_bindings
