#!/usr/bin/env bash
# Collect what one Raspberry Pi OS image lacks for Overhear, so that a card can install itself offline.
#
# usage: build-bundle.sh node|base|both IMAGE [OUTPUT_FOLDER]
#
# IMAGE is the stock .img or .img.xz that the cards are flashed from, or an unpacked root file system.
# Its own apt sources and list of installed packages decide what is fetched. No root, mounting or
# emulation is needed: only apt, debugfs, sfdisk, xz and a Python with pip.
# WITHOUT="package ..." leaves packages out, for an arm64 Debian that lacks Raspberry Pi's archive.
# ARCH=amd64 is for tests, which boot a card in a virtual PC.
set -euo pipefail
PATH=$PATH:/usr/sbin

die() { echo "build-bundle: $*" >&2; exit 1; }

roles=${1:-} image=${2:-} output=${3:-dist} python=${PYTHON:-python3}
arch=${ARCH:-arm64} machine=aarch64
[[ $arch != amd64 ]] || machine=x86_64
[[ $roles =~ ^(node|base|both)$ ]] || die "usage: build-bundle.sh node|base|both IMAGE [OUTPUT_FOLDER]"
[[ $image ]] || die "name the stock image, as in: make bundles IMAGE=raspios-trixie-arm64-lite.img.xz"
image=${image/#\~\//$HOME/} # not every shell expands IMAGE=~/FILE
[[ -e $image ]] || die "no such image: $image"
deploy=$(dirname "$(realpath "$0")")
[[ -f $deploy/../pyproject.toml ]] || die "run this from a clone of the project"
for program in apt-get dpkg-deb debugfs sfdisk xz; do
    command -v "$program" >/dev/null || die "$program is missing; on Debian or Ubuntu: sudo apt install fdisk e2fsprogs xz-utils"
done
work=$(mktemp -d)
trap 'rm -rf -- "$work"' EXIT
stock=$work/stock bundle=$work/bundle atheros_files=var/lib/dpkg/info/firmware-atheros.list
mkdir -p "$stock"/{etc,usr/share,var/lib/dpkg,var/lib/apt/lists/partial}

read_stock_image() {
    local parts=(etc/apt usr/share/keyrings var/lib/dpkg/status) part start
    if [[ -d $image ]]; then
        for part in "${parts[@]}"; do cp -r -- "$image/$part" "$stock/$part"; done
        cp -- "$image/$atheros_files" "$work/atheros" 2>/dev/null || true
        return
    fi
    if [[ $image == *.xz ]]; then
        xz --decompress --stdout -- "$image" >"$work/image"
    else
        ln -s -- "$(realpath -- "$image")" "$work/image"
    fi
    start=$(sfdisk --dump "$work/image" 2>/dev/null | sed -n 's/.*start= *\([0-9]*\),.*type=83.*/\1/p' | head -n 1) || true
    [[ $start ]] || die "$image has no Linux partition; it should be a Raspberry Pi OS .img or .img.xz"
    for part in "${parts[@]}"; do
        debugfs -R "rdump /$part \"$stock/${part%/*}\"" "$work/image?offset=$((start * 512))" &>/dev/null
        [[ -e $stock/$part ]] || die "$image has no /$part"
    done
    debugfs -R "cat /$atheros_files" "$work/image?offset=$((start * 512))" >"$work/atheros" 2>/dev/null || true
    rm "$work/image"
}

installed_version() {
    dpkg-query --admindir="$stock/var/lib/dpkg" --show --showformat='${Version}' "$1" 2>/dev/null || true
}

read_package_lists() {
    find "$stock/etc/apt" -type f \( -name '*.sources' -o -name '*.list' \) \
        -exec sed -i -E "s#(signed-by[:=] *)/#\\1$stock/#I" {} +
    # The image's own hooks name programs that this machine may lack; this machine's proxy still applies.
    rm -rf "$stock/etc/apt/apt.conf.d"
    mkdir "$stock/etc/apt/apt.conf.d"
    {
        apt-config dump Acquire::http Acquire::https
        echo "Dir \"$stock\"; Dir::State::status \"$stock/var/lib/dpkg/status\";"
        echo "Dir::Cache \"$work\"; Dir::Cache::archives \"$bundle/debs\";"
        echo "APT::Architecture \"$arch\"; APT::Architectures { \"$arch\"; }; Acquire::Languages \"none\";"
        echo "APT::Sandbox::User \"$(id -un)\"; Debug::NoLocking \"true\";"
    } >"$work/apt.conf"
    APT_CONFIG=$work/apt.conf apt-get -qq --error-on=any update
}

fetch_packages() {
    local packages deb without=${WITHOUT:-}
    # Some builds of firmware-atheros hold the same file, and dpkg would then refuse the second.
    ! grep -qs 'htc_9271-1\.4' "$work/atheros" || without+=' firmware-ath9k-htc'
    mapfile -t packages < <(grep -v '^#' "$deploy/packages-$role.txt" | grep -vxFf <(tr ' ' '\n' <<<"$without"))
    printf '%s\n' "${packages[@]}" >"$bundle/packages"
    APT_CONFIG=$work/apt.conf apt-get -qq --yes --download-only --no-install-recommends install "${packages[@]}"
    rm -rf "$bundle"/debs/{partial,lock}
    for deb in "$bundle"/debs/*.deb; do
        [[ -e $deb ]] || continue
        local name=${deb##*/}
        name=${name//%/_} # apt would read the %3a of an epoch as an escape
        [[ $deb == */"$name" ]] || mv "$deb" "$bundle/debs/$name"
        deb=$bundle/debs/$name
        dpkg-deb --field "$deb"
        printf 'Filename: ./%s\nSize: %s\nSHA256: %s\n\n' "$name" "$(stat -c %s "$deb")" "$(sha256sum <"$deb" | cut -c -64)"
    done >"$bundle/debs/Packages"
}

fetch_wheels() {
    local download=("$python" -m pip download --quiet --disable-pip-version-check --dest "$bundle/wheels"
        --only-binary :all: --python-version "$python_version" --platform "manylinux2014_$machine") minor
    for minor in {17..36}; do download+=(--platform "manylinux_2_${minor}_$machine"); done
    "$python" -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir "$bundle/wheels" "$deploy/.."
    if [[ $role == base ]]; then
        "${download[@]}" --no-deps --requirement "$deploy/base-versions.txt"
        # With no index to turn to, this fails unless the pinned wheels are all that a base needs.
        "${download[@]}" --isolated --no-index --find-links "$bundle/wheels" 'overhear-cam[base]' ||
            die "deploy/base-versions.txt does not meet the needs of pyproject.toml"
    else
        # Debian's OpenCV brings Qt, VTK and GDAL along. --no-deps keeps the numpy that picamera2 was built for.
        "${download[@]}" --no-deps --constraint "$deploy/trixie-versions.txt" opencv-python-headless
    fi
}

build_bundle() {
    rm -rf "$bundle"
    mkdir -p "$bundle"/{debs/partial,wheels}
    fetch_packages
    fetch_wheels
    cp -r "$deploy" "$bundle/deploy"
    (cd "$bundle" && find . -type f -print0 | sort -z | xargs -0 sha256sum) >"$work/SHA256SUMS"
    mv "$work/SHA256SUMS" "$bundle/"

    mkdir -p -- "$output"
    archive=$output/overhear-$role-$arch.tar
    tar --create --file "$archive.part" --directory "$bundle" --owner 0 --group 0 .
    mv -- "$archive.part" "$archive"
    echo "$archive: $(grep -c '^Package:' "$bundle/debs/Packages") packages that the image lacks, $(du -m "$archive" | cut -f 1) MiB"
}

read_stock_image
[[ $(installed_version "dpkg:$arch") ]] || die "$image is not a 64-bit system; use Raspberry Pi OS Lite (64-bit)"
python_version=$(installed_version python3 | cut -d . -f 1,2)
[[ $python_version == 3.1[3-9] ]] || die "$image is older than Trixie, or has no Python"
mkdir -p "$bundle/debs/partial"
read_package_lists
for role in ${roles/both/node base}; do build_bundle; done
