#!/usr/bin/env bash
# Lints and type-checks every Python and JavaScript file that git tracks, or those under the given paths.
# Every check runs, even after one has failed.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

scripts/dev-tools.sh
PATH=$PWD/.venv/bin:$PWD/node_modules/.bin:$PATH
scope=("$@")
failed=()

# Links are left out: their targets are checked where they live.
tracked() {
    git ls-files -- ${scope[@]+"${scope[@]}"} | { grep -E "$1" || true; } | while read -r file; do
        if [ -f "$file" ] && [ ! -L "$file" ]; then echo "$file"; fi
    done
}

# check FILES COMMAND: runs COMMAND on FILES, one path a line, unless there are none.
check() {
    local files=$1
    shift
    [ -z "$files" ] || tr '\n' '\0' <<<"$files" | xargs -0 "$@" || failed+=("$*")
}

python_files=$(tracked '\.pyi?$')
check "$python_files" ruff check --quiet
check "$python_files" ruff format --check --quiet

# Each plugin's module is named `plugin`, and mypy takes a name once a run.
python_source=$(grep -Ev '(^|/)(test_[^/]*|conftest)\.py$|^tests/e2e/' <<<"$python_files" || true)
check "$(grep -Ev '/plugin\.py$' <<<"$python_source" || true)" mypy
check "$(grep -E '/plugin\.py$' <<<"$python_source" || true)" -n 1 mypy

check "$(tracked '\.[cm]?js$')" eslint --max-warnings 0
check "$(tracked '(^|/)tsconfig\.json$')" -n 1 tsc --noEmit --project

if [ ${#failed[@]} -gt 0 ]; then
    printf 'failed: %s\n' "${failed[@]#-n 1 }" >&2
    exit 1
fi
echo "Python and JavaScript lints passed"
