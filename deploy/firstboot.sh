#!/bin/bash
# Turns a freshly flashed Raspberry Pi OS card into a camera or a base station.
#
# It comes onto the boot partition with a cmdline.txt that names it. It takes itself out of that
# file last, and every step can be repeated, so after a power cut it simply starts again.
set -euo pipefail
export PATH=/usr/sbin:/usr/bin

boot=/boot/firmware
card=$boot/overhear
root_sectors=$((5 * 1024 * 1024 * 2)) # 5 GiB; the spool gets the rest of the card

die() { echo "FAILED: $*"; exit 1; }

# Gives the root partition its size, and makes the spool's partition behind it.
split_card() {
    local root=$1 disk start data=${1%2}3
    disk=/dev/$(lsblk --noheadings --nodeps --output PKNAME "$root")
    start=$(<"/sys/class/block/${root##*/}/start")
    if ! sfdisk --dump "$disk" | grep -q "^$data "; then
        (($(blockdev --getsz "$disk") > start + root_sectors + 2097152)) || die "use a card of 8 GB or more"
        (($(blockdev --getsz "$root") <= root_sectors)) ||
            die "this card has been started before, so the spool has no room; flash it again"
        echo "$start,$root_sectors" | sfdisk --quiet --no-reread --no-tell-kernel -N 2 "$disk"
        echo "$((start + root_sectors)),,83" | sfdisk --quiet --no-reread --no-tell-kernel --append "$disk"
    fi
    partx --update "$disk"
    udevadm settle
    # Flashing leaves the far end of a card alone, so another site's spool may still be there.
    grep -q overhear-data /etc/fstab || mkfs.ext4 -q -F -m 0 -L overhear-data "$data"
}

install_software() {
    local archive=$card/overhear-$role-arm64.tar unpacked=/var/tmp/overhear-bundle
    if [[ -f $archive ]]; then
        rm -rf "$unpacked"
        mkdir -p "$unpacked"
        tar --extract --touch --file "$archive" --directory "$unpacked"
        bash "$unpacked/deploy/install.sh" "$role" "$unpacked"
        sync
        rm -rf "$unpacked" "$archive"
    fi
    [[ $(cat /opt/overhear/role 2>/dev/null) == "$role" ]] ||
        die "the card holds no Overhear software; copy overhear-$role-arm64.tar into its folder overhear"
}

put() { # FILE LINE...
    mkdir -p "${1%/*}"
    printf '%s\n' "${@:2}" >"$1"
}

close_logins() {
    local user
    awk -F : '$3 == 0 || ($3 >= 1000 && $3 < 60000) {print $1}' /etc/passwd |
        while read -r user; do usermod --password '*' "$user"; done
    put /etc/ssh/sshd_config.d/00-overhear.conf 'PasswordAuthentication no' 'KbdInteractiveAuthentication no' \
        'PermitRootLogin no'
    if [[ -f $card/authorized_keys ]]; then
        id keeper &>/dev/null || useradd --create-home --shell /bin/bash --password '*' keeper
        install -d -o keeper -g keeper -m 700 /home/keeper/.ssh
        install -o keeper -g keeper -m 600 "$card/authorized_keys" /home/keeper/.ssh/
        put /etc/sudoers.d/overhear 'keeper ALL=(ALL) NOPASSWD: ALL'
        ssh-keygen -A
        systemctl --quiet enable ssh
    else
        systemctl --quiet mask ssh.service ssh.socket
    fi
}

set_up_system() {
    local name
    name=$(<"$card/hostname")
    put /etc/hostname "$name"
    put /etc/hosts '127.0.0.1 localhost' '::1 localhost' "127.0.1.1 $name"
    # Imager's customisation must not run later, and open a login or join another network.
    put /etc/cloud/cloud-init.disabled ''
    rm -f "$boot"/{rpi-preseed.toml,firstrun.sh}
    put /var/lib/NetworkManager/NetworkManager.state '[main]' 'WirelessEnabled=true'
    # It would restore the block that the radios had on this boot, each time one is plugged in.
    systemctl --quiet mask systemd-rfkill.service systemd-rfkill.socket
    # The Pi's watchdog counts to 15 s and no further.
    put /etc/systemd/system.conf.d/90-overhear.conf '[Manager]' 'RuntimeWatchdogSec=15'
    put /etc/sysctl.d/90-overhear.conf 'kernel.panic_on_oops = 1' 'kernel.panic = 10'
    # The first would wait for a keyboard, and the second shares the Wi-Fi antenna.
    systemctl --quiet mask userconfig.service bluetooth.service
    # The boot partition holds secrets, and FAT survives a power cut best when it is not written.
    sed -i -E "s#^(\\S+\\s+$boot\\s+vfat\\s+)\\S+#\\1defaults,umask=077$([[ $role == base ]] || echo ,ro)#" /etc/fstab
}

# Installing a package renews only the initramfs that sorts last, and a Pi 5 boots the other one.
put_overlay_in_every_initramfs() {
    local image
    for image in /boot/initrd.img-*; do
        [[ ! -f $image || $(lsinitramfs "$image") == *overlayroot* ]] || update-initramfs -u -k "${image#*.img-}"
    done
}

make_root_read_only() {
    put_overlay_in_every_initramfs
    grep -q overhear-data /etc/fstab ||
        echo 'LABEL=overhear-data /var/lib/overhear ext4 noatime,nodev,nosuid,nofail 0 2' >>/etc/fstab
    # Whatever is written to the root from now on stays in RAM, so stop everything that writes much.
    put /etc/systemd/journald.conf.d/90-overhear.conf '[Journal]' 'Storage=volatile' 'RuntimeMaxUse=16M'
    put /etc/rpi/swap.conf.d/90-overhear.conf '[Main]' 'Mechanism=zram'
    systemctl --quiet mask apt-daily.timer apt-daily-upgrade.timer man-db.timer dpkg-db-backup.timer \
        avahi-daemon.service avahi-daemon.socket systemd-remount-fs.service
}

finish_command_line() {
    local line
    line=$(sed -E 's/ ?(systemd\.(run[a-z_]*|unit)|overlayroot|rfkill\.default_state)=\S+//g' "$boot/cmdline.txt")
    # The stock system keeps Wi-Fi off until it has a country. This line names one.
    line+=' rfkill.default_state=1'
    # Without recurse=0 the overlay would swallow the spool's partition too.
    [[ $role == base ]] || line+=' overlayroot=tmpfs:recurse=0'
    sync
    echo "$line" >"$boot/cmdline.new"
    sync
    mv "$boot/cmdline.new" "$boot/cmdline.txt"
}

main() {
    local root
    mount -o remount,rw "$boot"
    exec &>>"$card/install.log"
    trap sync EXIT
    role=node
    [[ ! -f $card/base.toml ]] || role=base
    root=$(findmnt --noheadings --output SOURCE /)
    [[ $role == base ]] || split_card "$root"
    resize2fs "$root"
    install_software
    close_logins
    set_up_system
    [[ $role == base ]] || make_root_read_only
    finish_command_line
    echo "Done."
}

[[ ${BASH_SOURCE[0]} != "$0" ]] || main
