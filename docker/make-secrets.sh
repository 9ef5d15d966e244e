#!/bin/sh
# usage: make-secrets.sh [FOLDER]
# Makes a random API token and Grafana password for compose.yaml. Those that exist are kept.
set -eu

folder=${1:-$(dirname "$0")/secrets}
# Compose mounts each file as it is, and the containers run as other users. So the folder guards them.
mkdir -p "$folder"
chmod 700 "$folder"
for name in rulecache_token grafana_password; do
    [ -s "$folder/$name" ] || od -An -N32 -tx1 /dev/urandom | tr -d ' \n' >"$folder/$name"
    chmod 644 "$folder/$name"
done
