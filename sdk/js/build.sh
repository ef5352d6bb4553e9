#!/usr/bin/env bash
# Builds plugin.js or plugin.ts, with the packages that it imports, into a component: bash build.sh OUTPUT.wasm
set -euo pipefail
source "$(dirname "$0")/sandmill/tools.sh"
start_build "$@"

need node "Node.js 20 or later"
need npm "Node.js 20 or later, with npm"
source_file=plugin.js
[ ! -f plugin.ts ] || source_file=plugin.ts
[ -f $source_file ] || fail "there is no plugin.js or plugin.ts in $PWD"

quietly=(--no-audit --no-fund --loglevel=error)
install_toolchain() {
    cp sandmill/toolchain/package*.json "$1" && (cd "$1" && npm ci --ignore-scripts "${quietly[@]}")
}
toolchain=$(tool componentize-js "$(checksum sandmill/toolchain/package-lock.json)" install_toolchain)/node_modules/.bin

if grep -qs '"dependencies"' package.json && ! checksum package*.json | cmp -s - node_modules/.installed; then
    npm install "${quietly[@]}" >&2 || fail "could not install the dependencies in package.json"
    mkdir -p node_modules
    checksum package*.json >node_modules/.installed
fi

# The browser platform picks the versions of packages that need no Node.js. Stack traces name lines of the bundle.
mkdir -p target
"$toolchain/esbuild" --bundle --format=esm --platform=browser --preserve-symlinks --log-level=warning \
    '--external:sandmill:*' '--external:wasi:*' --outfile=target/bundle.js <<ENTRY
import { exportsOf } from "./sandmill/component.js";
import plugin from "./$source_file";
export const { executor, cancelHook } = exportsOf(plugin);
ENTRY

cp -RL sandmill/wit target/bundle.js "$work"
cd "$work"
if ! RUST_BACKTRACE=0 "$toolchain/componentize-js" bundle.js --wit wit --world-name javascript-plugin \
    --disable fetch-event --out "$output" 2>errors; then
    # Leaves out the tool's own stack.
    grep -Ev 'file://|<wasm function|throw new Error\(err|^ *\^?$|^Node\.js v' errors >&2 || true
    fail "the plugin failed as it loaded (see target/bundle.js). Its top-level code runs during the build, without
  the host: fetch, crypto and timers belong inside executors"
fi
