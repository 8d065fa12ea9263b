#!/usr/bin/env bash
# Runs at every boot, before the network: takes over the boot partition's settings, and applies them.
# With the argument "doctor" it leaves a report on the boot partition instead.
set -euo pipefail
umask 077

boot=/boot/firmware
card=$boot/overhear
state=/var/lib/overhear
python=/opt/overhear/venv/bin/python
role=$(</opt/overhear/role)

as_overhear() { setpriv --reuid overhear --regid overhear --init-groups "$@"; }

with_boot_writable() {
    if [[ -w $card ]]; then "$@"; return; fi
    mount -o remount,rw "$boot"
    "$@" || true
    mount -o remount,ro "$boot"
}

# The service's own user does the writing: root must not follow links in a folder that this user owns.
hand_over() { # FILE NAME
    cmp --silent "$1" "$state/$2" && return
    as_overhear dd of="$state/$2.new" status=none <"$1"
    sync
    as_overhear mv "$state/$2.new" "$state/$2"
}

take_over_card() {
    local problem
    if problem=$(overhear check "$card/$role.toml" 2>&1 >/dev/null); then
        hand_over "$card/$role.toml" "$role.toml"
        [[ ! -e $card/problem.txt ]] || with_boot_writable rm "$card/problem.txt"
    elif [[ $(cat "$card/problem.txt" 2>/dev/null) != "$problem" ]]; then
        # The last good settings stay in force. Whoever edited the card finds the reason beside the file.
        with_boot_writable tee "$card/problem.txt" <<<"$problem"
    fi
    [[ ! -f $card/node.key ]] || hand_over "$card/node.key" node.key
    [[ ! -d $card/site ]] || take_over_site
}

# The base changes these files from now on, so they move.
take_over_site() {
    local problem incoming=$state/incoming
    as_overhear rm -rf "$incoming"
    as_overhear mkdir "$incoming"
    tar --create --directory "$card/site" . | as_overhear tar --extract --touch --directory "$incoming"
    if problem=$(as_overhear "$python" -P -m overhear.site.handover "$incoming" "$state/base.toml" 2>&1); then
        sync
        with_boot_writable rm -r "$card/site"
    else
        with_boot_writable tee "$card/problem.txt" <<<"$problem"
    fi
    as_overhear rm -rf "$incoming"
}

apply_network() {
    local made=/run/overhear
    umask 022
    /opt/overhear/deploy/radios.sh || echo "the radios keep the names that they have" >&2
    overhear network "$state/$role.toml" --out "$made"
    [[ ! -f $made/camera.nft ]] || nft --file "$made/camera.nft" || echo "the camera has no firewall" >&2
    [[ ! -f $made/country ]] || iw reg set "$(<"$made/country")" || true
    rfkill unblock wifi || true
    [[ ! -f $made/NetworkManager.conf ]] ||
        install -D -m 644 "$made/NetworkManager.conf" /run/NetworkManager/conf.d/overhear.conf
    [[ ! -f $made/overhear.nmconnection ]] ||
        install -D -m 600 -t /run/NetworkManager/system-connections "$made/overhear.nmconnection"
    if [[ -f $made/timesyncd.conf ]]; then
        install -D -m 644 "$made/timesyncd.conf" /run/systemd/timesyncd.conf.d/overhear.conf
        systemctl --no-block try-restart systemd-timesyncd || true
    fi
}

if [[ ${1:-} == doctor ]]; then
    nm-online --quiet --timeout 45 || true
    report=$(timeout 180 setpriv --reuid overhear --regid overhear --groups video \
        --inh-caps +net_admin,+net_raw --ambient-caps +net_admin,+net_raw overhear doctor "$state/node.toml" 2>&1) || true
    with_boot_writable tee "$card/doctor.txt" <<<"$report"
else
    chown overhear: "$state"
    chmod 700 "$state"
    [[ ! -f $card/$role.toml ]] || take_over_card
    apply_network
fi
