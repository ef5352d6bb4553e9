#!/usr/bin/env bash
# Runs the native unit tests of the Python, JavaScript and C SDKs, of their templates and of the plugins that use them.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

scripts/dev-tools.sh
python=$PWD/.venv/bin/python
export PYTHONDONTWRITEBYTECODE=1

# One run each, as every plugin's module is named `plugin`.
for folder in sdk/python sdk/templates/python plugins/csv-stats; do
    (cd "$folder" && "$python" -m pytest --quiet -p no:cacheprovider -p no:schemathesis)
done

node --test --test-reporter=dot sdk/js/tests/*.test.js sdk/templates/js/*.test.js plugins/markdown/*.test.js

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"${CC:-cc}" -std=c11 -g -Wall -Wextra -Werror -fsanitize=address,undefined -fno-sanitize-recover=all \
    sdk/c/tests/test_sdk.c sdk/c/sandmill/{json,memory,plugin}.c -o "$work/test_sdk"
"$work/test_sdk"
