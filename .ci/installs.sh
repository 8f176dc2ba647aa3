#!/usr/bin/env bash
# Installs from a built wheel, then from a git URL, and works with each outside the checkout.
set -euo pipefail
checkout=$PWD
mkdir -p "$1"
cd "$1"

try_it() {
    mkdir "$1"
    (
        cd "$1"
        export PATH=$PWD/../venv/bin:$PATH XDG_CACHE_HOME=$PWD/cache
        python -c 'import bmsgen, sys; assert bmsgen.__file__.startswith(sys.prefix)'
        # The quicker method: the README's check runs the demo as it comes.
        bmsgen demo --method pca -o demo
        test -s demo/report.html
        bmsgen train demo/healthy.parquet --until 2d -o model.json >/dev/null
        bmsgen verify model.json demo/faulty.parquet --until 6h
    )
    echo "The install from the $1 works."
}

# By way of the source archive, and with no extras: neither may lack what the main job needs.
"$checkout/.venv/bin/python" -m build --outdir dist "$checkout" >build.log 2>&1 || { cat build.log; exit 1; }
"$checkout/.venv/bin/python" -m venv venv
venv/bin/pip install --quiet dist/*.whl
try_it wheel

venv/bin/pip uninstall --quiet --yes bmsgen
# Older versions of pip refuse such a URL without a host.
venv/bin/pip install --quiet "bmsgen[hil] @ git+file://localhost${checkout// /%20}"
try_it git-url
venv/bin/bmsgen build git-url/model.json --board mps2-an386 -o git-url/board
