#!/usr/bin/env bash
# Lints or unit-tests the Rust SDK, its template, the bundled plugins and the test guests. Both run natively.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=${CARGO_TARGET_DIR:-$root/target}/guests
[[ $build == /* ]] || build=$PWD/$build
cd "$root/plugins"

# The template's copy of the SDK needs a manifest that is in no workspace.
check_template_manifest() {
    local dependencies='/^\[dependencies\]/,/^$/p'
    if ! diff <(sed -n "$dependencies" ../sdk/rust/Cargo.toml) \
        <(sed -n "$dependencies" ../sdk/templates/rust/sandmill-sdk/Cargo.toml.tmpl); then
        echo "error: give sdk/templates/rust/sandmill-sdk/Cargo.toml.tmpl the dependencies of sdk/rust/Cargo.toml" >&2
        exit 1
    fi
}

case ${1:-} in
lint)
    check_template_manifest
    cargo fmt --all --check
    cargo clippy --locked --workspace --all-targets --target-dir "$build" -- --deny warnings
    ;;
test)
    cargo test --locked --workspace --target-dir "$build"
    ;;
*)
    echo "usage: $0 lint|test" >&2
    exit 2
    ;;
esac
