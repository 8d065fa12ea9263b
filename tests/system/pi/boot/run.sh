#!/usr/bin/env bash
# Follows docs/guides/setup.md with a virtual PC for each Pi: real cards, first boots, units, Wi-Fi stack and power cut.
#
# usage: run.sh WORK_FOLDER [ROLE...]    (as root; needs mmdebstrap, qemu-system-x86, mtools, dosfstools, fdisk)
#
# Debian Trixie in the Pi's partition layout stands in for Raspberry Pi OS, and this script for the Pi's
# firmware. The guests have simulated radios, no other network and a dead clock.
# check.sh runs inside them.
set -euo pipefail
PATH=$PATH:/usr/sbin

work=$(realpath -m -- "$1") python=${PYTHON:-python3} roles=("${@:2}")
((${#roles[@]})) || roles=(node base)
cd "$(dirname "$0")/../../../.."
stock=$work/stock.img card=$work/card.img bootfs=$work/bootfs site=$work/site
boot_mib=8 root_mib=520 # where the partitions start
export MTOOLS_SKIP_CHECK=1
overhear() { "$python" -m overhear "$@"; }

make_stock_image() {
    local root=$work/root
    rm -rf "$root" "$stock.part"
    mmdebstrap --mode=root --variant=apt trixie "$root" \
        --include=linux-image-amd64,initramfs-tools,zstd,systemd-sysv,systemd-timesyncd,udev,dbus,kmod,e2fsprogs \
        --include=network-manager,wpasupplicant,wireless-regdb,dnsmasq-base,iproute2,iputils-ping,dosfstools \
        --include=python3,openssh-server,sudo,busybox,curl,fdisk,linux-image-cloud-amd64 \
        --essential-hook="mkdir -p $root/etc/initramfs-tools/conf.d" \
        --essential-hook="echo MODULES=list >$root/etc/initramfs-tools/conf.d/small" \
        --essential-hook="printf '%s\n' virtio_pci virtio_blk ext4 >$root/etc/initramfs-tools/modules" \
        --dpkgopt=force-confold
    # As on Raspberry Pi OS: a second kernel that sorts last, Wi-Fi blocked, and apt's sources in this form.
    echo 'options rfkill default_state=0' >"$root/etc/modprobe.d/rfkill_default.conf"
    printf '%s\n' '[main]' WirelessEnabled=false >"$root/var/lib/NetworkManager/NetworkManager.state"
    awk '{print "Types: deb\nURIs: " $(NF - 2) "\nSuites: " $(NF - 1) "\nComponents: " $NF
        print "Signed-By: /usr/share/keyrings/debian-archive-keyring.pgp\n"}' "$root/etc/apt/sources.list" \
        >"$root/etc/apt/sources.list.d/debian.sources"
    : >"$root/etc/apt/sources.list"
    mkdir "$root/boot/firmware"
    printf '%s\n' 'PARTUUID=0badcafe-01  /boot/firmware  vfat  defaults  0  2' \
        'PARTUUID=0badcafe-02  /  ext4  defaults,noatime  0  1' >"$root/etc/fstab"
    echo mac80211_hwsim >"$root/etc/modules-load.d/radios.conf"
    printf '%s\n' '[Unit]' 'After=overhear-prepare.service NetworkManager.service' '[Service]' \
        'ExecStart=/bin/bash /boot/firmware/test/check.sh' 'StandardOutput=tty' 'TTYPath=/dev/ttyS1' \
        'SuccessAction=poweroff-immediate' 'FailureAction=poweroff-immediate' \
        '[Install]' 'WantedBy=multi-user.target' >"$root/etc/systemd/system/check.service"
    systemctl --quiet --root "$root" enable check.service
    # The first radio plays the Pi's own, and loses the name wlan0 to the second, as it may to a USB adapter.
    mkdir "$root/etc/systemd/system/overhear-prepare.service.d"
    printf '%s\n' '[Unit]' 'After=systemd-modules-load.service' '[Service]' \
        'Environment=OVERHEAR_ON_BOARD=/sys/class/ieee80211/phy0/device/net/*' \
        'ExecStartPre=ip link set dev wlan0 name swapped' 'ExecStartPre=ip link set dev wlan1 name wlan0' \
        'ExecStartPre=ip link set dev swapped name wlan1' >"$root/etc/systemd/system/overhear-prepare.service.d/swap.conf"
    truncate --size $((root_mib + 1600))M "$stock.part"
    printf '%s\n' 'label-id: 0x0badcafe' "${boot_mib}M,512M,c" "${root_mib}M,,83" | sfdisk --quiet "$stock.part"
    mkfs.vfat -F 32 -n bootfs --offset $((boot_mib * 2048)) "$stock.part" $((512 * 1024)) &>/dev/null
    mkfs.ext4 -q -L rootfs -d "$root" -E "offset=$((root_mib << 20))" "$stock.part" 1600M
    rm -rf "$root"
    mv "$stock.part" "$stock"
}

prepare_card() { # ROLE OPTION...
    ARCH=amd64 WITHOUT=python3-picamera2 PYTHON=$python deploy/build-bundle.sh "$1" "$stock" "$work"
    cp --sparse=always "$stock" "$card"
    truncate --size 7400M "$card" # a card of "8 GB"
    rm -rf "$bootfs"
    mkdir -p "$bootfs/test"
    echo 'console=ttyS0 root=PARTUUID=0badcafe-02 rootfstype=ext4 fsck.repair=yes rootwait resize' \
        'mac80211_hwsim.radios=3 net.ifnames=0' >"$bootfs/cmdline.txt"
    cp tests/system/pi/boot/{check.sh,bare_base.py} "$site/site.keys" "$work"/{node.key,password} "$bootfs/test/"
    overhear card "$site" --boot "$bootfs" --bundle "$work/overhear-$1-amd64.tar" "${@:2}"
    # The guest has neither a camera module nor the Pi's own radio.
    [[ $1 == base ]] || sed -i 's/^source = .*/source = "scene:0"/; s/^#fps = .*/fps = 2/
        s/^#width = .*/width = 128/; s/^#height = .*/height = 72/; s/^#\(interface = "wlan0"\|listen_adapter\)/\1/' \
        "$bootfs/overhear/node.toml"
    mcopy -s -i "$card@@${boot_mib}M" "$bootfs"/* ::
}

from_card() { mtype -i "$card@@${boot_mib}M" "::$1"; }

power_on() { # until the guest restarts, or check.sh cuts its power
    local file
    for file in vmlinuz initrd.img; do
        debugfs -R "dump /boot/$(debugfs -R 'ls /boot' "$card?offset=$((root_mib << 20))" 2>/dev/null |
            grep -o "$file-[^ ]*amd64" | grep -v cloud | sort -V | tail -n 1) $work/$file" "$card?offset=$((root_mib << 20))" 2>/dev/null
    done
    timeout --foreground 2400 qemu-system-x86_64 -accel "${ACCEL:-tcg}" -cpu Nehalem -m 512 -rtc base=2001-01-01 \
        -nodefaults -nic none -display none -no-reboot -drive "file=$card,format=raw,if=virtio,cache=unsafe" \
        -serial "file:$work/console.log" -serial "file:$work/check.log" \
        -kernel "$work/vmlinuz" -initrd "$work/initrd.img" -append "$(from_card cmdline.txt)" </dev/null
}

install() {
    power_on
    from_card overhear/install.log >"$work/install.log"
    grep -qx Done. "$work/install.log" || { tail -n 30 "$work/install.log"; exit 1; }
    echo "ok: the card installed itself"
}

check() {
    power_on
    cat "$work/check.log"
    grep -q '^passed' "$work/check.log"
}

mkdir -p "$work"
[[ -e $stock ]] || make_stock_image
rm -rf "$site" "$work/spare"
overhear init "$site" --country DE | sed -n 's/^Password: //p' >"$work/password"
# Only its key is wanted, so it poses as an image that has the software.
mkdir "$work/spare" && touch "$work/spare"/{cmdline.txt,overhear-image.txt}
overhear card "$site" --name gate --boot "$work/spare" >/dev/null
cp "$work/spare/overhear/node.key" "$work/"
for role in "${roles[@]}"; do
    if [[ $role == node ]]; then
        prepare_card node --name gate
    else
        prepare_card base --base
    fi
    install
    check
    check # after the power cut
done
