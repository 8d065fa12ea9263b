#!/usr/bin/env bash
# Under qemu-user, with no network: a card's first boot installs the camera's bundle on an arm64 Trixie,
# and that camera decodes a recording made on this machine to the same bytes.
#
# usage: arm64.sh WORK_FOLDER    (as root, with mmdebstrap and qemu-user-static; a second run is quicker)
#
# Debian stands in for Raspberry Pi OS, so picamera2 is left out. The disk steps need a real boot and are skipped.
set -euo pipefail

# Since Linux 6.7 a user namespace can have its own binfmt_misc, which leaves the machine's as it is.
if [[ $(uname -m) != aarch64 && ! -e /proc/sys/fs/binfmt_misc/qemu-aarch64 ]]; then
    # shellcheck disable=SC2016  # expanded by the inner shell
    unshare --user --mount --keep-caps bash -ec 'until grep -q . /proc/self/gid_map; do sleep 0.1; done
        mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
        cat /usr/lib/binfmt.d/qemu-aarch64.conf >/proc/sys/fs/binfmt_misc/register
        exec bash "$@"' - "$0" "$@" &
    while [[ /proc/$!/ns/user -ef /proc/self/ns/user ]]; do sleep 0.1; done
    for map in uid_map gid_map; do echo 0 0 65536 >"/proc/$!/$map"; done
    wait $!
    exit
fi

work=$(realpath -m -- "$1") python=${PYTHON:-python3}
root=$work/root
cd "$(dirname "$0")/../../.."
overhear() { "$python" -m overhear "$@"; }
offline() {
    # shellcheck disable=SC2016  # expanded by the inner shell
    unshare --net --mount sh -c 'mount --rbind /proc "$0/proc"; mount --rbind /dev "$0/dev"
        exec env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin LANG=C.UTF-8 chroot "$0" "$@"' "$root" "$@"
}

mkdir -p "$work"
if [[ ! -e $work/stock.done ]]; then
    rm -rf "$work/stock"
    mmdebstrap --mode=root --skip=check/qemu --arch=arm64 --variant=apt trixie "$work/stock" \
        --include=python3,systemd,systemd-sysv,udev,network-manager,wpasupplicant,initramfs-tools,e2fsprogs
    touch "$work/stock.done"
fi
rm -rf "$work/site" "$root"
cp -a "$work/stock" "$root"
WITHOUT=python3-picamera2 PYTHON=$python deploy/build-bundle.sh node "$root" "$work"

mkdir -p "$root/boot/firmware"
echo 'console=tty1 root=PARTUUID=0-02 rootfstype=ext4 rootwait resize' >"$root/boot/firmware/cmdline.txt"
echo 'PARTUUID=0-01  /boot/firmware  vfat    defaults          0       2' >"$root/etc/fstab"
overhear init "$work/site" --country DE >/dev/null
overhear card "$work/site" --name gate --boot "$root/boot/firmware" --bundle "$work/overhear-node-arm64.tar"
offline bash -c 'source /boot/firmware/overhear/firstboot.sh
    mount() { :; }; findmnt() { :; }; split_card() { :; }; resize2fs() { :; }; main' ||
    { tail -n 30 "$root/boot/firmware/overhear/install.log"; exit 1; }
grep -qx 'console=tty1 .* rootwait cfg80211.ieee80211_regdom=DE rfkill.default_state=1 overlayroot=tmpfs:recurse=0' \
    "$root/boot/firmware/cmdline.txt"
offline /opt/overhear/deploy/prepare.sh
offline sh -c 'nmcli --offline connection modify connection.autoconnect yes </run/overhear/overhear.nmconnection' |
    grep -qx ssid=overhear
offline systemd-analyze verify /etc/systemd/system/overhear-{node,prepare,doctor,link}.service
echo "ok: installed offline"

# The pinned video has every kind of step, which a fresh one may lack.
"$python" -m tests.system.pi.cross record "$root/var/tmp/fresh"
cp -r tests/system/pi/cross.py tests/formats/v1/{video,groups,stills} "$root/var/tmp/"
here=$("$python" -m tests.system.pi.cross digest "$root"/var/tmp/{fresh,video,groups,stills})
there=$(offline /opt/overhear/venv/bin/python /var/tmp/cross.py digest /var/tmp/{fresh,video,groups,stills})
printf '%s:\n%s\n' "$(uname -m)" "$here" "$(offline uname -m)" "$there"
[[ $here == "$there" ]]
echo "ok: the same bytes"
