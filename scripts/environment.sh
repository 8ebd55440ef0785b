# Sourced by the other scripts. `prepare EXTRA` makes .venv and installs the project into it, with
# that extra (or "base" for none), unless this pyproject.toml has been installed there already.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

# Passes on what pip is doing and what goes wrong, without its details.
steps_only() {
    local line
    while IFS= read -r line; do
        printf '%s\n' "$line" >>"$venv/install.log"
        case $line in
        Collecting* | *Compiling* | *Compiled* | *"Installing build"* | "Installing collected"* | *ERROR* | *rror:*) printf '%.110s\n' "$line" ;;
        esac
    done
}

is_installed() {
    cmp -s "$root/pyproject.toml" "$venv/installed-$1"
}

prepare() {
    local extra=$1 target=$root
    if is_installed "$extra"; then
        return
    fi
    if [ "$extra" != base ]; then
        target="${root}[$extra]"
    fi
    echo "Installing fw-tensor ($extra) into $venv. The first time it compiles its kernels, which takes a few minutes." >&2
    if [ ! -x "$venv/bin/pip" ]; then
        "${PYTHON:-python3}" -m venv "$venv" >&2
    fi
    # The tests import a small part of their large libraries, so Python can compile those as it meets them.
    local compiling=--compile
    if [ "$extra" = dev ]; then
        compiling=--no-compile
    fi
    "$venv/bin/python" -m pip install --verbose --disable-pip-version-check $compiling --editable "$target" 2>&1 |
        steps_only >&2 || { echo "The install failed; $venv/install.log says why." >&2 && return 1; }
    # pip does this for every install but an editable one, and without it each start parses all the source.
    "$venv/bin/python" -m compileall -q "$root/fw_tensor" "$root/autotune" >&2
    cp "$root/pyproject.toml" "$venv/installed-$extra"
}

# Compiles the kernels whose sources have changed since the install.
rebuild() {
    (cd "$root" && "$venv/bin/python" -m fw_tensor.kernels.build)
}

# Installs the extras that these command-line arguments call for.
prepare_for() {
    prepare base
    for word in "$@"; do
        case $word in
        --plot* | --report*) prepare plot ;;
        *.omx | --format=omx) prepare omx ;;
        --scheduler*) prepare dask ;;
        *.gpkg* | *.geojson | *.shp | *.shp.zip | *.fgb | *.pbf | isochrones | --crs* | --offset-cost*) prepare geo ;;
        triton | --backend=triton) prepare triton ;;
        esac
    done
}
