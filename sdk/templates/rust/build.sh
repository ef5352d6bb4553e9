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
# Growing a memory is slow for the host, so the plugin starts with room for a small task.
flags='target.wasm32-wasip2.rustflags = ["-Ctarget-feature=+simd128", "-Clink-arg=--initial-heap=262144"]'
RUSTC=$rustc cargo build --config "$flags" --release --target wasm32-wasip2 --target-dir "$target_dir"
cp "$target_dir/wasm32-wasip2/release/plugin.wasm" "$output"
