#!/usr/bin/env bash
# usage: run.sh VENV [namespaces|monitor|open|wpa2|adhoc|802.11s]...
# With no check named, all run. All but the first get a guest of their own, with Linux's 802.11 stack.
set -euo pipefail

root=$(realpath "$(dirname "$0")/../../..")
venv=$(realpath "${1:?usage: run.sh VENV [CHECK...]}")
shift
(($#)) || set -- namespaces monitor open wpa2 adhoc 802.11s

packages=(qemu-system-x86 busybox-static hostapd wpasupplicant iw iproute2 kmod cpio nftables)
if [[ $(dpkg-query -W -f '${db:Status-Status}\n' "${packages[@]}" 2>&1 | sort -u) != installed ]]; then
    ((EUID == 0)) || { echo "The lab needs Debian 12 and: sudo apt-get install ${packages[*]}" >&2; exit 1; }
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${packages[@]}"
fi

script=$(mktemp)
trap 'rm -f "$script"' EXIT
printf 'cd %q && OPENBLAS_NUM_THREADS=1 exec "$@"\n' "$root" >"$script"
# The guest is slow, and cannot keep what it compiles.
"$venv/bin/python" -m compileall -q "$root"/{basestation,node_agent,overhear,shared_proto,tests}

for check; do
    echo "== $check"
    options=(-n 3 -t 1800 -v "$venv" -r "$root")
    command=(python -u -m tests.system.wifi.site_checks "$check")
    case $check in
        namespaces) "$venv/bin/python" -m pytest -q -rsP -m slow "$root/tests/system/wifi"; continue ;;
        open | adhoc | 802.11s) ;;
        monitor) command=(ip netns exec sta1 python -u -m tests.system.wifi.monitor_checks) ;;
        wpa2) options+=(-p 'not a secret') ;;
        *) echo "There is no check called $check." >&2; exit 2 ;;
    esac
    "$root/tests/system/wifi/lab.sh" "${options[@]}" "$script" "${command[@]}"
done
