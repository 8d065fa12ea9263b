"""The controllers of one running base."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from basestation.camera import CameraState
from basestation.modes.interface import BaseMode, ModeController, ModeHost
from shared_proto.wire.record import Mode

C = TypeVar("C", bound=ModeController)


class Controllers:
    def __init__(self, modes: Iterable[BaseMode], host: ModeHost) -> None:
        self._modes = {mode.number: mode for mode in modes}
        kinds: list[type[ModeController]] = [ModeController, *(m.controller for m in self._modes.values())]
        self._by_kind = {kind: kind(host) for kind in dict.fromkeys(kinds)}

    def __iter__(self) -> Iterator[ModeController]:
        return iter(self._by_kind.values())

    def traits(self, camera: CameraState) -> BaseMode:
        return self._modes[camera.settings.mode]

    def of(self, mode: Mode) -> ModeController:
        """A record in a mode that this base does not know is stored, and nothing more."""
        return self._by_kind[self._modes[mode].controller if mode in self._modes else ModeController]

    def find(self, kind: type[C]) -> C:
        """For a command that only one mode has."""
        controller = self._by_kind[kind]
        assert isinstance(controller, kind)
        return controller

    def poll(self, now: float) -> None:
        for controller in self:
            controller.poll(now)

    def next_time(self, now: float) -> float:
        return min(controller.next_time(now) for controller in self)

    def must_sync(self, now: float) -> bool:
        return any(controller.must_sync(now) for controller in self)

    def begin_sync(self, now: float) -> list[Callable[[], None]]:
        """What to call if the sync succeeds."""
        return [controller.begin_sync() for controller in self if controller.must_sync(now)]
