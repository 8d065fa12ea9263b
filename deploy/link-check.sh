#!/usr/bin/env bash
# The on-board Wi-Fi can die while everything else keeps running. A timer runs this once a minute.
# The base may also just be switched off, so each step up is one that costs no captured video.
set -euo pipefail

counter=/run/overhear-link/failures
peer=$(cat /run/overhear/peer 2>/dev/null || ip -4 route show default | awk '{print $3; exit}')

if [[ $peer ]] && ping -q -c 3 -w 5 "$peer" &>/dev/null; then
    rm -f "$counter"
    exit
fi
# A peer may drop pings and still answer ARP.
[[ -z $peer || $(ip neighbour show to "$peer" 2>/dev/null) != *REACHABLE* ]] || exit 0
# A camera that relays need not be in the access point's range at all.
if [[ -f /run/overhear/mesh.link ]] && read -r mesh _ </run/overhear/mesh.link; then
    [[ -z $(ip neighbour show dev "$mesh" nud reachable nud delay 2>/dev/null) ]] || exit 0
fi

failures=$(($(cat "$counter" 2>/dev/null || echo 0) + 1))
echo "$failures" >"$counter"
if ((failures % 10 == 2)); then
    echo "no answer for $failures minutes; joining the network again"
    nmcli --wait 20 connection up overhear || true
elif ((failures % 10 == 5)) && [[ -d /sys/module/brcmfmac ]]; then
    echo "no answer for $failures minutes; reloading the Wi-Fi driver"
    for holder in /sys/module/brcmfmac/holders/*; do modprobe --remove "${holder##*/}" || true; done
    modprobe --remove brcmfmac || true
    modprobe brcmfmac
    sleep 15
    if ! compgen -G '/sys/bus/sdio/drivers/brcmfmac/*/net/*' >/dev/null; then
        echo "the Wi-Fi chip did not come back; restarting"
        systemctl reboot
    fi
fi
