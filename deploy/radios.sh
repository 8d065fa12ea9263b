#!/usr/bin/env bash
# Gives a Pi's own radio the name wlan0, so that a name in the settings always means the same radio.
# Raspberry Pi OS names radios in the order in which they appear, and a USB adapter may come first.
# It must run before anything uses them.
set -euo pipefail

sys=${OVERHEAR_SYS:-/sys}
on_board=${OVERHEAR_ON_BOARD:-$sys/bus/sdio/drivers/brcmfmac/*/net/*}

# The chip is on its bus well before its driver has loaded the firmware.
for _ in {1..100}; do
    found=$(compgen -G "$on_board" | head -n 1) || true
    if [[ $found ]] || ! compgen -G "$sys/bus/sdio/devices/*" >/dev/null; then break; fi
    sleep 0.2
done
name=${found##*/}
[[ $name == wlan[1-9]* ]] || exit 0

rename() {
    ip link set dev "$1" down
    ip link set dev "$1" name "$2"
}

if [[ -e $sys/class/net/wlan0 ]]; then
    rename wlan0 wlan-swap
    rename "$name" wlan0
    rename wlan-swap "$name"
else
    rename "$name" wlan0
fi
echo "the on-board radio was $name, and is now wlan0"
