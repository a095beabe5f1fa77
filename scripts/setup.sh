# shellcheck shell=bash
# Sourced by the other scripts: moves to the repository's root, and installs what a build lacks.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

# hamsaz-core/build.rs looks for libz3 under here.
private="$HOME/.cache/hamsaz"

say() { echo "hamsaz: $*" >&2; }
fail() { say "$*"; exit 1; }
has() { command -v "$1" >/dev/null; }

apt_install() {
    has apt-get || return
    local as_root=(env DEBIAN_FRONTEND=noninteractive)
    if [ "$(id -u)" != 0 ]; then
        has sudo || return
        as_root=(sudo "${as_root[@]}")
    fi
    say "installing $1 with apt-get"
    # One unreachable source fails the update, and seldom the install.
    "${as_root[@]}" apt-get update -qq >&2 || true
    "${as_root[@]}" apt-get install -y -qq "$1" >&2
}

brew_install() {
    has brew || return
    say "installing $1 with Homebrew"
    brew install "$1" >&2
}

# Takes the package, and the directory to put it in.
conda_install() {
    local tool
    for tool in micromamba mamba conda; do
        has "$tool" || continue
        say "installing $1 from conda-forge into $2 with $tool"
        "$tool" create --yes --quiet --prefix "$2" --override-channels -c conda-forge "$1" >&2 && return
    done
    return 1
}

links() { echo 'int main(void) { return 0; }' | "${CC:-cc}" -x c - -o /dev/null "$@" 2>/dev/null; }

# Looks where hamsaz-core/build.rs does. That judges HAMSAZ_Z3_DIR itself.
has_z3() {
    [ -n "${HAMSAZ_Z3_DIR:-}" ] && return
    links -lz3 && return
    local prefix library
    for prefix in /opt/homebrew /usr/local /home/linuxbrew/.linuxbrew \
        ${HOMEBREW_PREFIX:+"$HOMEBREW_PREFIX"} ${CONDA_PREFIX:+"$CONDA_PREFIX"} "$private/z3"; do
        for library in "$prefix"/{lib,lib64}/libz3.{so,dylib}; do
            [ -e "$library" ] && return
        done
    done
    return 1
}

need_compilers() {
    has cargo || fail "cargo is not on PATH: install Rust with rustup"
    links && return
    say "there is no working C compiler, which Rust links with"
    apt_install build-essential || fail "install a C compiler (on macOS: xcode-select --install)"
}

need_z3() {
    has_z3 && return
    say "libz3 is missing; the analysis needs it at build time"
    { apt_install libz3-dev && has_z3; } ||
        { brew_install z3 && has_z3; } ||
        { conda_install libz3 "$private/z3" && has_z3; } ||
        fail "cannot install libz3 with apt-get, Homebrew or conda:" \
            "install it yourself (Fedora: z3-devel), or set HAMSAZ_Z3_DIR to where it is"
}

# raft-rs runs protoc while it builds, and bundles one for these hosts only.
need_protoc() {
    case "$(uname -s)-$(uname -m)" in
        Linux-x86_64 | Linux-i?86 | Linux-aarch64 | Linux-ppc64le | Darwin-x86_64 | MINGW* | MSYS*) return ;;
    esac
    [ -n "${PROTOC:-}" ] && return
    PATH="$PATH:$private/protoc/bin"
    if ! has protoc; then
        say "protoc is missing; raft-rs needs it at build time"
        apt_install protobuf-compiler || brew_install protobuf ||
            conda_install libprotobuf "$private/protoc" || fail "install protoc, and put it on PATH"
    fi
    export PROTOC="$PWD/scripts/protoc-3"
}

need_compilers
need_z3
need_protoc
