#!/usr/bin/env bash
# Runs inside a guest of run.sh, at each ordinary boot. The third radio plays the other end of the Wi-Fi link.
set -Eeuo pipefail
PATH=/usr/local/bin:/usr/sbin:/usr/bin
here=/boot/firmware/test state=/var/lib/overhear

fail() {
    echo "FAILED: $*"
    systemctl --no-pager --failed
    journalctl --no-pager --lines 100 --unit 'overhear-*' --unit NetworkManager
    tail /run/far/*.log
    sleep 2
    exit 1
}
trap 'fail "$BASH_COMMAND"' ERR
await() {
    local deadline=$((SECONDS + 600))
    until "$@" &>/dev/null; do
        ((SECONDS < deadline)) || fail "$*"
        sleep 2
    done
}
far() { ip netns exec far "$@"; }
start_far_radio() { # SETTING...
    ip netns add far
    iw phy phy2 set netns name far
    ip -n far link set lo up
    printf '%s\n' p2p_disabled=1 'network={' 'ssid="overhear"' key_mgmt=NONE "$@" '}' >wpa.conf
    far wpa_supplicant -i wlan2 -c wpa.conf &>wpa.log &
    await grep CTRL-EVENT-CONNECTED wpa.log
}
spool_has_grown() { [[ $(find $state/spool -type f -size +8k) ]]; }

check_node() {
    [[ $(findmnt --noheadings --output FSTYPE /) == overlay ]]
    [[ $(findmnt --noheadings --output LABEL $state) == overhear-data && ! -w /boot/firmware ]]
    [[ ! -e /etc/scribble && $(grep -c '^[^:]*:[^*!]' /etc/shadow || true) == 0 ]]
    touch /etc/scribble
    echo "ok: the root forgets, the spool has its own partition, and no password opens the camera"
    if ! spool_has_grown; then
        await spool_has_grown
        sed 's/^/    /' /boot/firmware/overhear/doctor.txt
        sync
        echo "ok: the doctor left its report, and the camera spools while no base is there"
        return
    fi
    start_far_radio mode=2 frequency=2437
    ip -n far address add 10.74.47.1/24 dev wlan2
    far dnsmasq --port=0 --dhcp-range=10.74.47.10,10.74.47.99 --dhcp-option=option:router --leasefile-ro
    cp $here/site.keys .
    far /opt/overhear/venv/bin/python $here/bare_base.py &>base.log &
    await grep -qx "done" base.log
    cat base.log
    await ip link show overhear0
    [[ $(rfkill --noheadings --output SOFT | sort -u) == unblocked ]]
    [[ $(iw dev wlan0 get power_save) == *off && $(iw reg get) == *"country DE"* ]]
    nft list table inet overhear_camera >/dev/null
    systemctl start overhear-link.service
    [[ ! -e /run/overhear-link/failures && $(systemctl show --value -p NRestarts overhear-node) == 0 ]]
    echo "ok: the camera joined by itself, listens, and delivered what it had spooled before the power cut"
}

dashboard() { far curl --fail --silent --insecure --cookie jar --cookie-jar jar "https://10.74.47.1:8080/$1" "${@:2}"; }
camera_is_online() { dashboard "api/v1/cameras${1:-}" | grep '"online": *true'; }

# The name differs at each boot, since the base remembers the last one.
add_camera() {
    local id
    id=$(dashboard api/v1/cameras --json "{\"name\": \"barn $RANDOM\"}" |
        python3 -c 'import json, sys; print(json.load(sys.stdin)["id"])')
    dashboard "api/v1/cameras/$id/card.zip" --output /var/tmp/card.zip
    python3 -m zipfile --extract /var/tmp/card.zip /var/tmp/card
    kill "$camera" # the guest has memory for one
    sed "s#$here/node.key#/var/tmp/card/overhear/node.key#" node.toml >added.toml
    echo 'spool.folder = "added"' >>added.toml
    far overhear node added.toml &>added.log &
    await camera_is_online "/$id"
    echo "ok: a camera that was added on the dashboard joins with the key from its card's files"
}

check_base() {
    local year=2035
    if [[ -e /etc/scribble ]]; then
        [[ $(date +%Y) == "$year" ]]
        echo "ok: the clock goes on from before the power cut"
    fi
    start_far_radio
    far busybox udhcpc -q -n -t 60 -i wlan2 -s /bin/true &>dhcp.log
    ip -n far address add "$(grep -o -m 1 '10\.74\.47\.[0-9]\{2,3\}' dhcp.log)/24" dev wlan2
    far chronyd -Q -t 60 -f /dev/null 'server 10.74.47.1 iburst' &>time.log
    echo "ok: the access point gives an address and the time"
    await dashboard healthz
    dashboard api/v1/session --output /dev/null --json "{\"name\": \"admin\", \"password\": \"$(<$here/password)\"}"
    printf '%s\n' "node.key = '$here/node.key'" 'radio.base = "10.74.47.1"' \
        'camera = {source = "scene:0", width = 128, height = 72, fps = 2}' >node.toml
    ip netns exec far overhear node &>node.log &
    camera=$!
    await camera_is_online
    [[ ! -e /boot/firmware/overhear/site && $(systemctl show --value -p NRestarts overhear-base) == 0 ]]
    echo "ok: the site's password opens the dashboard over Wi-Fi, and its camera is online there"
    add_camera
    date --set "$year-06-01" >/dev/null
    systemctl start overhear-clock.service
    touch /etc/scribble
    sync
}

mkdir /run/far
cd /run/far
[[ $(</sys/class/net/wlan0/phy80211/name) == phy0 ]]
"check_$(</opt/overhear/role)"
[[ -z $(systemctl --no-legend --failed) ]]
echo passed
sleep 2
