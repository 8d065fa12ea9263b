#!/usr/bin/env bash
# Runs inside the Wi-Fi lab. Swaps the lab's access point for the one that `overhear network` wrote into
# the working folder, started as overhear-ap.service and overhear-dhcp.service start it.
set -euo pipefail

inside() { ip netns exec "$@"; }
await() {
    for _ in {1..120}; do "$@" &>/dev/null && return; sleep 0.5; done
    echo "FAILED: $*"
    cat ./*.log
    exit 1
}
refute() { if "$@" &>/dev/null; then echo "FAILED, for it worked: $*"; exit 1; fi; }
is_empty() { [[ -z $(ip netns pids "$1") ]]; }
connects() { inside sta1 timeout 4 bash -c "exec 3<>/dev/tcp/10.74.47.1/$1"; }

for node in ap sta1 sta2; do
    ip netns pids "$node" | xargs kill
    await is_empty "$node"
    ip -n "$node" address flush dev wlan0
done
ip -n ap link set mon0 down

mkdir -p /var/lib/overhear-dhcp
inside ap nft --file firewall.nft
inside ap nft --file firewall.nft # a restart loads it again
inside ap ip -batch address.batch
inside ap hostapd hostapd.conf &>hostapd.log &
inside ap dnsmasq --keep-in-foreground --user=root --log-facility=- --conf-file=dnsmasq.conf &>dnsmasq.log &
await grep AP-ENABLED hostapd.log
echo "ok: the access point is up"

printf '%s\n' p2p_disabled=1 'network={' "ssid=$(sed -n 's/^ssid2=//p' hostapd.conf)" key_mgmt=NONE '}' >station.conf
cat >/run/lease.sh <<'END'
#!/bin/sh
[ "$1" != bound ] || { ip address add "$ip/$mask" dev wlan0; echo "$ip ntp=$ntpsrv router=$router" >"$LEASE"; }
END
chmod +x /run/lease.sh
for station in sta1 sta2; do
    inside "$station" wpa_supplicant -i wlan0 -c station.conf &>"$station.log" &
    await grep CTRL-EVENT-CONNECTED "$station.log"
    LEASE=$station.lease inside "$station" busybox udhcpc -q -n -t 10 -O ntpsrv -i wlan0 -s /run/lease.sh &>/dev/null
    grep -q '^10\.74\.47\.[0-9]* ntp=10\.74\.47\.1 router=$' "$station.lease"
done
echo "ok: two stations have an address and a time server, and no route out"

inside sta2 timeout 30 tcpdump -c 1 -n -i mon0 udp port 7447 &>overheard.log &
await grep listening overheard.log
inside ap timeout 30 socat -u UDP-RECV:7447 CREATE:received.log &
for port in 22 8080; do inside ap socat "TCP-LISTEN:$port,fork" /dev/null & done
await connects 8080
await inside sta1 bash -c 'echo video >/dev/udp/10.74.47.1/7447; grep video received.log'
await grep '> 10.74.47.1.7447' overheard.log
echo "ok: the base receives a camera, and its neighbour overhears it"

refute connects 22
refute inside sta1 busybox ping -c 2 -W 2 "$(cut -d ' ' -f 1 sta2.lease)"
echo "ok: other ports and other stations are out of reach"
