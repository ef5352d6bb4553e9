#!/usr/bin/env bash
# Builds the bundled Python and JavaScript plugins into target/plugins/, or the Python, JavaScript and C conformance
# guests into target/test-guests/. Each one's build.sh installs the tools that it needs.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

sources_checksum() {
    find -L "$1" \( -name target -o -name node_modules -o -name __pycache__ -o -name '*.wasm' \) -prune -o -type f \
        -exec cksum {} + | sort | cksum
}

# No two builds give the same bytes, and new bytes cost the host a compile, so unchanged sources are not built again.
build() {
    local project=$1 published=target/$2 stamp=target/script-guests/${2//\//-}.sources sources
    sources=$(sources_checksum "$project")
    if [ -f "$published" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$sources" ]; then return; fi
    echo "Building $published" >&2
    mkdir -p "$(dirname "$published")" "$(dirname "$stamp")"
    # A running server may be watching the folder, and sees the rename as one change.
    bash "$project/build.sh" "$stamp.wasm"
    mv "$stamp.wasm" "$published"
    echo "$sources" >"$stamp"
}

case ${1:-} in
plugins) for name in csv-stats markdown; do build "plugins/$name" "plugins/$name.wasm"; done ;;
tests) for name in python js c; do build "tests/guests/conformance/$name" "test-guests/$name.wasm"; done ;;
*)
    echo "usage: $0 plugins|tests" >&2
    exit 2
    ;;
esac
