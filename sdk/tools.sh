# What every build.sh shares. Tools are installed once per user, outside the project and the system's own packages.
# shellcheck shell=bash

tools_home=${SANDMILL_TOOLS_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/sandmill-tools}

fail() {
    echo "error: $1" >&2
    exit 1
}

# need COMMAND WHAT_TO_INSTALL
need() {
    command -v "$1" >/dev/null || fail "$1 is not on PATH; install $2"
}

# start_build "$@": sets $output to an absolute path and $work to a scratch folder, and enters the project.
start_build() {
    [ $# -eq 1 ] || fail "usage: bash build.sh OUTPUT.wasm"
    output=$1
    [[ $output == /* ]] || output=$PWD/$output
    cd "$(dirname "$0")" || exit
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
}

# tool NAME VERSION COMMAND...: prints a folder that `COMMAND... FOLDER` has filled, now or in an earlier build.
tool() {
    local name=$1 link=$tools_home/$1-$2 folder
    shift 2
    if [ ! -d "$link" ]; then
        echo "Installing $name, once, in $tools_home" >&2
        mkdir -p "$tools_home" && folder=$(mktemp -d "$link.XXXXXX") ||
            fail "cannot write to $tools_home; set SANDMILL_TOOLS_DIR to another folder"
        if ! "$@" "$folder" >&2; then
            rm -rf "$folder"
            fail "could not install $name; the lines above say why"
        fi
        # The link appears only when the folder is complete. Of two builds that race, the first to link wins.
        [ -d "$link" ] || rm -f "$link"
        ln -sn "$(basename "$folder")" "$link" 2>/dev/null || rm -rf "$folder"
    fi
    (cd "$link" && pwd -P)
}

checksum() {
    cat "$@" | cksum | cut -d ' ' -f 1
}

# pip_install ARGUMENTS... FOLDER
pip_install() {
    python3 -m pip --version >/dev/null 2>&1 || fail "python3 has no pip; install it (on Debian, python3-pip)"
    PIP_ROOT_USER_ACTION=ignore python3 -m pip install --quiet --disable-pip-version-check --no-compile \
        "${@:1:$#-1}" --target "${!#}"
}

# pip_tools NAME REQUIREMENTS_FILE: prints the folder that holds those packages.
pip_tools() {
    need python3 "Python 3.9 or later, with pip"
    tool "$1" "$(checksum "$2")" pip_install --requirement "$2"
}
