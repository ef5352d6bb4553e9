#!/usr/bin/env bash
# `sandmill build` runs this as `bash build.sh OUTPUT.wasm`.
set -euo pipefail

output=${1:?usage: bash build.sh OUTPUT.wasm}
target_dir=${CARGO_TARGET_DIR:-target}

if ! command -v cargo >/dev/null; then
    echo "error: cargo is not on PATH; install Rust from https://rustup.rs" >&2
    exit 1
fi

rustc=$(bash toolchain/wasm-rustc.sh)
RUSTC=$rustc cargo build --release --target wasm32-wasip2 --target-dir "$target_dir"
cp "$target_dir/wasm32-wasip2/release/plugin.wasm" "$output"
