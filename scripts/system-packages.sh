#!/usr/bin/env bash
# Installs the programs that the tests need, if they are missing. Where there is no apt, it names them.
set -euo pipefail

missing=()
# need PROGRAM PACKAGE
need() {
    command -v "$1" >/dev/null || missing+=("$2")
}

need cc gcc
need curl curl
need openssl openssl
need chromium chromium
need npm npm
need prlimit util-linux
[ -d /usr/share/zoneinfo ] || missing+=(tzdata)
python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || need initdb postgresql
[ ${#missing[@]} -gt 0 ] || exit 0

if ! command -v apt-get >/dev/null; then
    echo "error: the tests need these packages; install them: ${missing[*]}" >&2
    exit 1
fi
as_root=(env DEBIAN_FRONTEND=noninteractive)
[ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")
echo "installing ${missing[*]}"
"${as_root[@]}" apt-get update --quiet
"${as_root[@]}" apt-get install --quiet --yes --no-install-recommends "${missing[@]}"
