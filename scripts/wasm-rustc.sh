#!/usr/bin/env bash
# Prints the path of a rustc that has the wasm32-wasip2 target, and gets one if need be:
#
#   RUSTC=$(wasm-rustc.sh) cargo build --release --target wasm32-wasip2
set -euo pipefail

target=wasm32-wasip2
rustup_seconds=${WASIP2_RUSTUP_SECONDS:-60}
fallback=$(dirname "${BASH_SOURCE[0]}")/wasip2-from-debian.sh
fallback_prefix=${WASIP2_PREFIX:-${XDG_CACHE_HOME:-$HOME/.cache}/wasip2-rustc}

has() { command -v "$1" >/dev/null; }

fail() {
    echo "error: $1" >&2
    exit 1
}

finish_if_usable() {
    local libdir
    if libdir=$("$1" --print target-libdir --target $target 2>/dev/null) && compgen -G "$libdir/libstd-*" >/dev/null; then
        command -v "$1"
        exit 0
    fi
}

# macOS has no `timeout`.
add_target_with_rustup() {
    if has timeout; then
        timeout "$rustup_seconds" rustup target add $target
    else
        rustup target add $target
    fi
}

if [ -n "${RUSTC:-}" ]; then finish_if_usable "$RUSTC"; fi
has rustc || fail "rustc is not on PATH; install Rust from https://rustup.rs"
finish_if_usable rustc

# A compiler assembled earlier means that rustup has already failed here: do not wait for it again.
if [ -e "$fallback_prefix/ready" ]; then finish_if_usable "$fallback_prefix/rustc"; fi

if has rustup; then
    echo "Adding the $target target with rustup" >&2
    if add_target_with_rustup >&2; then finish_if_usable rustc; fi
fi

if has apt-get && has dpkg-deb && has python3; then
    echo "Assembling a compiler for $target from Debian packages, once, in $fallback_prefix" >&2
    if assembled=$(bash "$fallback"); then finish_if_usable "$assembled"; fi
fi

fail "no Rust compiler with the $target target could be found or installed.
  Run \`rustup target add $target\`, or set RUSTC to a compiler that has it.
  Without rustup's server, Debian 12 with apt-get, python3 and pip is enough."
