#!/usr/bin/env bash
# Builds the bundled Rust plugins into target/plugins/, or the Rust test guests into target/test-guests/.
set -euo pipefail

scripts=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
root=$(dirname "$scripts")
build=${CARGO_TARGET_DIR:-$root/target}/guests
[[ $build == /* ]] || build=$PWD/$build

compile() {
    local rustc
    rustc=$("$scripts/wasm-rustc.sh")
    # Cargo looks for .cargo/config.toml from the current folder.
    (cd "$root/plugins" && RUSTC=$rustc cargo build --locked --release --target wasm32-wasip2 --target-dir "$build" "$@")
}

# A running server may be watching the folder: it ignores dotfiles, and sees the rename as one change.
publish() {
    local built=$build/wasm32-wasip2/release/$1 published=$root/target/$2 folder
    if cmp -s "$built" "$published"; then return; fi
    folder=$(dirname "$published")
    mkdir -p "$folder"
    cp "$built" "$folder/.$$.tmp"
    mv "$folder/.$$.tmp" "$published"
}

case ${1:-} in
plugins)
    plugins=(echo checksum images fetch shangmi)
    compile "${plugins[@]/#/--package=}"
    for name in "${plugins[@]}"; do publish "$name.wasm" "plugins/$name.wasm"; done
    ;;
tests)
    compile --package=conformance --package=probe --package=command --package=command-p1 --lib --examples
    publish conformance.wasm test-guests/rust.wasm
    publish probe.wasm test-guests/probe.wasm
    publish examples/command.wasm test-guests/command.wasm
    publish command_p1.wasm test-guests/command-p1.wasm
    ;;
*)
    echo "usage: $0 plugins|tests" >&2
    exit 2
    ;;
esac
