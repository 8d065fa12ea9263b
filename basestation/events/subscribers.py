"""Callbacks that are told news, and whose faults stop nothing."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

log = logging.getLogger(__name__)
T = TypeVar("T")


class Subscribers(Generic[T]):
    def __init__(self) -> None:
        self._callbacks: list[Callable[[T], None]] = []

    def add(self, callback: Callable[[T], None]) -> Callable[[], None]:
        """Returns the way to unsubscribe."""

        def unsubscribe() -> None:
            with suppress(ValueError):
                self._callbacks.remove(callback)

        self._callbacks.append(callback)
        return unsubscribe

    def tell(self, news: T) -> None:
        for callback in list(self._callbacks):
            call(callback, news)


def call(callback: Callable[[T], None], news: T) -> None:
    try:
        callback(news)
    except Exception:  # a fault in a viewer must not stop the recording
        log.exception("a subscriber failed")
