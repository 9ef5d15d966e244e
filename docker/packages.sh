#!/bin/sh
# usage: packages.sh build|lab [APT-OPTION...]
# Installs the Debian packages that compile pytricia, or those that the lab runs.
set -eu

case ${1:-} in
build) shift && set -- "$@" gcc libc6-dev ;;
lab) shift && set -- "$@" openvswitch-switch mininet ethtool iperf iproute2 iputils-ping net-tools util-linux ;;
*)
    echo "usage: $0 build|lab [APT-OPTION...]" >&2
    exit 2
    ;;
esac
DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "$@"
