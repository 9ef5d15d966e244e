#!/bin/sh
# usage: install.sh os-ken|ryu FOLDER [UV-OPTION...]
# Installs rulecache into FOLDER, with the locked dependencies. FOLDER then needs neither uv nor the checkout.
set -eu

case $#:${1:-} in
[01]:*) framework= ;;
*) framework=$1 ;;
esac
case $framework in
os-ken) python='>=3.10' extra= ;;
ryu) python=3.9 extra=--extra=ryu ;;
*)
    echo "usage: $0 os-ken|ryu FOLDER [UV-OPTION...]" >&2
    exit 2
    ;;
esac
folder=$(realpath -m "$2")
shift 2

UV_PROJECT_ENVIRONMENT=$folder UV_PYTHON=${UV_PYTHON:-$python} uv sync --project "$(dirname "$0")/.." \
    --quiet --frozen --no-dev --no-editable --reinstall-package rulecache ${extra:+"$extra"} "$@"
