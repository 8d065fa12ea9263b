#!/bin/bash -e
# The image gets the same bundle and installer as a stock card does, only ahead of time.
unpacked=$ROOTFS_DIR/var/tmp/overhear-bundle
"$OVERHEAR_CLONE/deploy/build-bundle.sh" node "$ROOTFS_DIR" "$STAGE_WORK_DIR"
mkdir -p "$unpacked"
tar --extract --file "$STAGE_WORK_DIR/overhear-node-arm64.tar" --directory "$unpacked"
on_chroot <<<'bash /var/tmp/overhear-bundle/deploy/install.sh node /var/tmp/overhear-bundle'
rm -rf "$unpacked"
echo "Overhear is installed in this image." >"$ROOTFS_DIR/boot/firmware/overhear-image.txt"
