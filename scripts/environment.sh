# Sourced by the other scripts. `prepare EXTRA` makes .venv and installs the project into it, with
# that extra (or "base" for none), unless this pyproject.toml has been installed there already.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

prepare() {
    local extra=$1 target=$root
    local stamp=$venv/installed-$extra
    if cmp -s "$root/pyproject.toml" "$stamp"; then
        return
    fi
    if [ "$extra" != base ]; then
        target="${root}[$extra]"
    fi
    echo "Installing fw-tensor ($extra) into $venv" >&2
    if [ ! -x "$venv/bin/pip" ]; then
        "${PYTHON:-python3}" -m venv "$venv" >&2
    fi
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$target" >&2
    # pip does this for every install but an editable one, and without it each start parses all the source.
    "$venv/bin/python" -m compileall -q "$root/fw_tensor" "$root/autotune" >&2
    cp "$root/pyproject.toml" "$stamp"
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
