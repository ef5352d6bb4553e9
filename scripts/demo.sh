#!/usr/bin/env bash
# Serves the bundled plugins, checksums a folder, and says how to go on. Usage: demo.sh SANDMILL FOLDER
set -euo pipefail

sandmill=$1
[ -d "$2" ] || { echo "error: $2 is not a folder; name one with: make run FOLDER=path" >&2; exit 1; }
folder=$(cd "$2" && pwd)
target=$(dirname "$(dirname "$sandmill")")
home=$target/demo
mkdir -p "$home/plugins"
cp "$target"/plugins/{checksum,echo,images}.wasm "$home/plugins/"

quoted=${folder//\\/\\\\}
cat >"$home/sandmill.toml" <<CONFIG
database = "sandmill.db"
plugin_dir = "plugins"

[limits]
result = "64MiB"

[plugins.checksum]
dirs = [{ host = "${quoted//\"/\\\"}", guest = "/data", access = "read" }]
CONFIG

: >"$home/server.log"
"$sandmill" serve --config "$home/sandmill.toml" --listen 127.0.0.1:0 2>"$home/server.log" &
server=$!
trap 'kill $server 2>/dev/null || true; wait' EXIT
until url=$(grep -o 'http://127[0-9.:]*' "$home/server.log"); do
    kill -0 $server 2>/dev/null || { cat "$home/server.log" >&2; exit 1; }
    sleep 0.1
done

echo "Checksumming $folder, with a task for each file:"
SANDMILL_URL=$url "$sandmill" submit checksum --payload '{"path":"/data"}' --wait >"$home/SHA256SUMS"
head -n 10 "$home/SHA256SUMS"

cat <<NEXT
… $(wc -l <"$home/SHA256SUMS") files in all. To check them: cd '$folder' && sha256sum -c '$home/SHA256SUMS'

To go on:
  export PATH='$(dirname "$sandmill")':"\$PATH"
  sandmill serve --config '$home/sandmill.toml'
      serves these tasks and plugins, with a dashboard at http://127.0.0.1:7171
  sandmill submit echo --payload hello --wait
  sandmill new hello --lang python
      starts a plugin of your own; its .wasm goes in $home/plugins
NEXT
