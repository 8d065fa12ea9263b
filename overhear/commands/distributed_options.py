"""The part that each camera plays in modes cs and wz."""

from collections.abc import Mapping
from dataclasses import replace

from shared_proto.modes.distributed import DISTRIBUTED_MODES, KEY_RATE, check_size
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode


def roles(settings: Settings, sizes: Mapping[str, tuple[int, int]]) -> dict[int, Settings]:
    """The cameras whose settings differ, numbered from 1. A camera on its own has no helper."""
    differing = {}
    if settings.mode is Mode.CS and len(sizes) > 1:
        differing = {1: settings.changed({"rate": KEY_RATE, "target_psnr": 0})}
    elif settings.mode is Mode.WZ and len(sizes) > 1:
        conventional = replace(settings, mode=Mode.VIDEO)
        differing = {camera: conventional for camera in range(1, len(sizes) + 1) if camera != 2}
    for camera, (name, size) in enumerate(sizes.items(), 1):
        if differing.get(camera, settings).mode in DISTRIBUTED_MODES:
            check_size(name, *size)
    return differing
