# Sourced by the other scripts, from the repository's root.

# use_venv FOLDER REQUIREMENTS: makes the environment if need be, and puts it first on the PATH.
use_venv() {
    local venv=$1 requirements=$2
    if [[ ! -x $venv/bin/pip ]]; then
        python3 -m venv "$venv"
    fi
    if ! cmp -s "$requirements" "$venv/requirements.txt"; then
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -r "$requirements"
        cp "$requirements" "$venv/requirements.txt"
    fi
    PATH=$(cd "$venv/bin" && pwd):$PATH
}

# install_debian PACKAGE...: does nothing where there is no apt, or if they are all there.
install_debian() {
    if command -v apt-get >/dev/null && ! dpkg -s "$@" >/dev/null 2>&1; then
        echo "Installing $*" >&2
        [[ $EUID == 0 ]] && local apt=(apt-get -qq) || local apt=(sudo apt-get -qq)
        { "${apt[@]}" update && "${apt[@]}" install -y "$@"; } >&2
    fi
}

# Links the plug-in with a RocksDB from the cache, which is compiled the first time.
use_rocksdb() {
    ROCKSDB_LIB_DIR=${ROCKSDB_LIB_DIR:-$(scripts/build-rocksdb)}
    export ROCKSDB_LIB_DIR ROCKSDB_STATIC=1
}

# An abi3 extension needs no interpreter to build. Saying so also keeps PyO3 from being rebuilt
# whenever the interpreter's path changes.
build_without_python() {
    export PYO3_NO_PYTHON=1 PYO3_BUILD_EXTENSION_MODULE=1
}

# built_libraries ARGUMENT...: runs `cargo build`, and lists kithdb's shared libraries among its output.
built_libraries() {
    cargo build --locked --message-format=json-render-diagnostics "$@" |
        grep -oE '[^"]*/lib(_kithdb|kithdb_c|kithdb_sqlite)\.(so|dylib)'
}

# Installs the Node packages of the folder $1, unless it has them.
use_node_modules() {
    if ! cmp -s "$1/package.json" "$1/node_modules/package.json"; then
        # If a package has to be compiled, Node's own headers spare a download.
        local node_prefix
        node_prefix=$(dirname "$(dirname "$(realpath "$(command -v node)")")")
        [[ -f $node_prefix/include/node/node.h ]] && export npm_config_nodedir=$node_prefix
        (cd "$1" && npm install --silent --no-audit --no-fund --no-package-lock --no-update-notifier)
        cp "$1/package.json" "$1/node_modules/package.json"
    fi
}

# without_network COMMAND...: runs it in a network namespace that has nothing but loopback.
without_network() {
    [[ $EUID == 0 ]] && local isolate=(unshare --net) || local isolate=(unshare --net --map-root-user)
    "${isolate[@]}" bash -c 'ip link set lo up && exec "$@"' - "$@"
}
