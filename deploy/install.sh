#!/usr/bin/env bash
# Install Overhear and its services on a Debian system, as root. Running it again upgrades.
#
# usage: install.sh node|base [BUNDLE_FOLDER]
#
# With an unpacked bundle it needs no network. Without one it installs this clone through apt and pip.
set -euo pipefail
export DEBIAN_FRONTEND=noninteractive

die() { echo "install: $*" >&2; exit 1; }

role=${1:-} bundle=${2:-} prefix=/opt/overhear
deploy=$(dirname "$(realpath "$0")")
[[ $role == node || $role == base ]] || die "usage: install.sh node|base [BUNDLE_FOLDER]"
((EUID == 0)) || die "run this as root"
apt_install=(install --yes --no-install-recommends -o Dpkg::Options::=--force-confold)
venv=(python3 -m venv --clear)
[[ $role == base ]] || venv+=(--system-site-packages) # for picamera2

install_from_bundle() {
    local packages wheel libraries lists
    bundle=$(realpath -- "$bundle")
    (cd "$bundle" && sha256sum --quiet --check SHA256SUMS) || die "the bundle is damaged; prepare the card again"
    mapfile -t packages <"$bundle/packages"
    lists=$(mktemp -d)
    mkdir "$lists/partial"
    echo "deb [trusted=yes] file:$bundle/debs ./" >"$lists.list"
    local apt=(apt-get -q -o "Dir::Etc::SourceList=$lists.list" -o Dir::Etc::SourceParts=/dev/null
        -o "Dir::State::Lists=$lists" -o APT::Sandbox::User=root)
    dpkg --configure --pending # a power cut may have interrupted an earlier attempt
    "${apt[@]}" update
    "${apt[@]}" "${apt_install[@]}" "${packages[@]}" || die "the bundle was built for another image"
    rm -rf "$lists" "$lists.list"

    "${venv[@]}" --without-pip "$prefix/venv"
    libraries=$(echo "$prefix"/venv/lib/python3*/site-packages)
    for wheel in "$bundle"/wheels/*.whl; do python3 -m zipfile --extract "$wheel" "$libraries"; done
    # A read-only root could never keep the compiled files.
    python3 -m compileall -q "$libraries" >/dev/null || true
    printf '#!/bin/sh\nexec %s -P -m overhear "$@"\n' "$prefix/venv/bin/python" >"$prefix/venv/bin/overhear"
    chmod +x "$prefix/venv/bin/overhear"
}

install_from_clone() {
    local packages pip=("$prefix/venv/bin/python" -m pip install --quiet)
    [[ -f $deploy/../pyproject.toml ]] || die "give a bundle, or run this from a clone of the project"
    mapfile -t packages < <(grep -v '^#' "$deploy/packages-$role.txt")
    apt-get -q update
    apt-get -q "${apt_install[@]}" python3-venv "${packages[@]}"
    "${venv[@]}" "$prefix/venv"
    if [[ $role == base ]]; then
        "${pip[@]}" "$deploy/..[base]"
    else
        "${pip[@]}" --no-deps "$deploy/.." 'opencv-python-headless==4.10.0.84'
    fi
}

install_services() {
    id overhear &>/dev/null ||
        useradd --system --user-group --home-dir /var/lib/overhear --shell /usr/sbin/nologin overhear
    install -d -o overhear -g overhear -m 700 /var/lib/overhear
    install -D -t "$prefix/deploy" "$deploy"/{prepare,firstboot,link-check,mesh,radios}.sh
    ln -sf "$prefix/venv/bin/overhear" /usr/local/bin/overhear
    echo "$role" >"$prefix/role"
    local units=(overhear-{prepare,mesh}.service)
    if [[ $role == node ]]; then
        units+=(overhear-{node,doctor,link}.service overhear-link.timer)
    else
        units+=(overhear-{base,ap,dhcp,clock}.service overhear-clock.timer)
        install -D -m 644 "$deploy/chrony.conf" /etc/chrony/conf.d/overhear.conf
        install -D -m 644 "$deploy/sysctl.conf" /etc/sysctl.d/60-overhear.conf
        # While an image is built, the kernel is the host's. The next boot applies it in any case.
        if [[ -d /run/systemd/system ]] && ! systemd-detect-virt --quiet --chroot; then
            sysctl --quiet --load /etc/sysctl.d/60-overhear.conf || true
        fi
    fi
    install -m 644 -t /etc/systemd/system "${units[@]/#/$deploy/systemd/}"
    systemctl --quiet enable "${units[@]}"
}

if [[ $bundle ]]; then install_from_bundle; else install_from_clone; fi
install_services
echo "Installed $(/usr/local/bin/overhear --version) as a $role."
