#!/usr/bin/env bash
# Keeps the link between cameras up, from the files that `overhear network` wrote to FOLDER.
# It fails when the adapter is absent or has been replugged, so that systemd starts it afresh.
set -euo pipefail

made=${1:?usage: mesh.sh FOLDER}
read -r interface address <"$made/mesh.link"
index_of() { ip -oneline link show dev "$interface" | cut -d: -f1; }
index=$(index_of)

[[ ! -f $made/mesh.nft ]] || nft --file "$made/mesh.nft"
ip address replace "$address" broadcast + dev "$interface"
wpa_supplicant -D nl80211 -i "$interface" -c "$made/mesh.conf" &
supplicant=$!
trap 'kill "$supplicant" 2>/dev/null; wait' EXIT

while kill -0 "$supplicant" && [[ $(index_of) == "$index" ]]; do sleep 2; done
exit 1
