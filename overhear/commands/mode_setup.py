"""How `simulate` and `demo` arrange a site for each mode. A mode that needs nothing special has no entry."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from shared_proto.modes import distributed
from shared_proto.modes.stills.schedule import Schedule
from shared_proto.settings import Settings, Value
from shared_proto.wire.record import Mode

_DEMO_INTERVAL_S = 10


@dataclass(frozen=True)
class ModeSetup:
    # These two fill in the settings that no flag gave. The first is told whether any source is a video.
    for_simulation: Callable[[Settings, bool], Settings] = lambda settings, has_video: settings
    for_demo: Callable[[Settings], Settings] = lambda settings: settings
    # Given the number of cameras, which is at least two: those whose settings differ, numbered from 1.
    roles: Callable[[Settings, int], dict[int, Settings]] = lambda settings, cameras: {}
    check_size: Callable[[str, int, int], None] = lambda name, width, height: None
    libraries: tuple[str, ...] = ()  # that the base loads only once the mode is in use
    page: str = ""  # of the dashboard, on which the demo opens


def _scheduled(settings: Settings, usual: Schedule) -> Settings:
    return replace(settings, options=Schedule.of({**usual.options(), **settings.options}).options())


def _first_is_key_view(settings: Settings, cameras: int) -> dict[int, Settings]:
    key_view: dict[str, Value] = {"rate": distributed.KEY_RATE, "target_psnr": 0}
    return {1: settings.changed(key_view)}


def _all_but_second_send_video(settings: Settings, cameras: int) -> dict[int, Settings]:
    return {camera: replace(settings, mode=Mode.VIDEO) for camera in range(1, cameras + 1) if camera != 2}


_SETUPS = {
    Mode.STILLS: ModeSetup(
        for_simulation=lambda settings, has_video: _scheduled(settings, Schedule.unattended(int(has_video))),
        for_demo=lambda settings: _scheduled(settings, Schedule(interval=_DEMO_INTERVAL_S)),
        page="#/stills",
    ),
    Mode.CS: ModeSetup(roles=_first_is_key_view, check_size=distributed.check_size),
    Mode.WZ: ModeSetup(
        roles=_all_but_second_send_video, check_size=distributed.check_size, libraries=("numba",)
    ),
}


def setup_of(mode: Mode) -> ModeSetup:
    return _SETUPS.get(mode, ModeSetup())


def roles(settings: Settings, sizes: Mapping[str, tuple[int, int]]) -> dict[int, Settings]:
    """The cameras whose settings differ, numbered from 1. Raises OverhearError for a picture too large."""
    differing = setup_of(settings.mode).roles(settings, len(sizes)) if len(sizes) > 1 else {}
    for camera, (name, size) in enumerate(sizes.items(), 1):
        setup_of(differing.get(camera, settings).mode).check_size(name, *size)
    return differing
