"""The SVT-AV1 library that comes with PyAV, called directly.

FFmpeg's wrapper gives out one packet for each picture put in, so a group of 16 that is ready at once
would leave 15 frames late. Nor can it change the quality of a running encoder.
"""

import ctypes
import os
import re
import shutil
import tempfile
import time
import weakref
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from ctypes import POINTER, byref, c_char_p, c_double, c_int64, c_uint8, c_uint32, c_uint64, c_void_p
from functools import cache
from typing import Any, ClassVar, NamedTuple

import av
import av.codec.context

from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture, planes, size_of

_KNOWN_MAJORS = (2, 3, 4)  # the structures below were checked against these, and may change with the next
_CONFIG_BYTES = 16384  # it is only ever filled by name, so its layout does not matter
_POLL_S, _PATIENCE_S = 0.002, 60.0
_END, _EMPTY, _ANY_TYPE, _RATE_CHANGE = 1, 0x80002033, 0xFF, 4


class SvtError(OverhearError):
    """The library refused its settings, or ran out of memory."""


class _Planes(ctypes.Structure):
    _fields_ = (("data", c_void_p * 3), ("strides", c_uint32 * 3), ("only_in_version_2", c_uint32 * 6))


class _Event(ctypes.Structure):
    _fields_ = (("kind", c_uint32), ("data", c_void_p), ("size", c_uint32), ("next", c_void_p))


def _buffer_type(major: int) -> Any:
    qps = [("layer", c_uint8), ("qp", c_uint32), ("mean_qp", c_uint32)] if major > 2 else [("qp", c_uint32)]
    fields = [
        *(("size", c_uint32), ("data", c_void_p), ("length", c_uint32), ("room", c_uint32)),
        *(("events", c_void_p), ("wrapper", c_void_p), ("ticks", c_uint32), ("dts", c_int64)),
        *(("pts", c_int64), *qps, ("kind", c_uint32), ("errors", c_uint64 * 3), ("flags", c_uint32)),
        *(("ssim", c_double * 3), ("metadata", c_void_p)),
    ]
    return type("Buffer", (ctypes.Structure,), {"_fields_": fields})


class _Library(NamedTuple):
    calls: ctypes.CDLL
    version: tuple[int, int]
    buffer: Any


@cache
def _library() -> _Library | str:
    if missing := [name for name in ("libsvtav1", "libdav1d") if name not in av.codecs_available]:
        return f"this PyAV was built without {missing[0]}"
    try:
        calls = ctypes.CDLL(av.codec.context.__file__)  # symbols are also sought in what it links to
        calls.svt_av1_get_version.restype = c_char_p
    except (OSError, AttributeError):
        return "this PyAV does not expose its SVT-AV1"
    name = calls.svt_av1_get_version().decode()
    numbers = re.match(r"v?(\d+)\.(\d+)", name)
    if not numbers or int(numbers[1]) not in _KNOWN_MAJORS:
        return f"SVT-AV1 {name} is not a version that Overhear knows"
    return _Library(calls, (int(numbers[1]), int(numbers[2])), _buffer_type(int(numbers[1])))


@cache
def _private_copy(shape: Hashable) -> ctypes.CDLL:
    """Before 4.2, the library keeps its block layout in a global that each new encoder overwrites."""
    library = _library()
    assert isinstance(library, _Library)
    place = (c_char_p * 4)()  # Dl_info, which begins with the file's name
    ctypes.CDLL(None).dladdr(library.calls.svt_av1_get_version, place)
    try:
        with open(place[0] or b"", "rb") as original, tempfile.NamedTemporaryFile(suffix=".so") as copy:
            shutil.copyfileobj(original, copy)
            copy.flush()
            return ctypes.CDLL(copy.name)
    except OSError as error:
        raise SvtError(f"this SVT-AV1 cannot run twice in one process: {error}") from error


def unavailable() -> str:
    """Why this machine cannot code AV1 video; empty if it can."""
    library = _library()
    return library if isinstance(library, str) else ""


def version() -> tuple[int, int]:
    library = _library()
    return (0, 0) if isinstance(library, str) else library.version


@contextmanager
def well_behaved() -> Iterator[None]:
    """Open encoders inside this.

    Under root, SVT-AV1 gives the caller and its threads real-time priority, which starves the radio.
    """
    os.environ.setdefault("SVT_LOG", "0")  # or it prints a banner each time
    if not hasattr(os, "sched_getscheduler") or os.geteuid() != 0:
        yield
        return
    policy, priority = os.sched_getscheduler(0), os.sched_getparam(0)
    older = set(os.listdir("/proc/self/task"))
    try:
        yield
    finally:
        for thread in 0, *map(int, set(os.listdir("/proc/self/task")) - older):
            with suppress(OSError):
                os.sched_setscheduler(thread, policy, priority)


def return_free_memory() -> None:
    """SVT-AV1's threads and the caller's cannot reuse what the other has freed, so the two would add up."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # only glibc has it
        trim(0)


class Svt:
    """One encoder, for one thread at a time. `parameters` go by the names of SVT-AV1's command line.

    `crowded` says that other cameras in this process may open encoders of their own.
    """

    _open: ClassVar[weakref.WeakSet["Svt"]] = weakref.WeakSet()

    def __init__(self, parameters: Mapping[str, int], *, crowded: bool = False) -> None:
        self._handle = c_void_p()
        self._sent, self._is_ended = 0, False
        self.busy_s = 0.0  # for which callers have waited
        library = _library()
        if isinstance(library, str):
            raise SvtError(library)
        if library.version < (4, 2) and (crowded or self._open):
            # These decide the layout.
            shape = (
                *map(parameters.get, ("preset", "width", "height", "pred-struct")),
                parameters["crf"] > 56,
            )
            library = library._replace(calls=_private_copy(shape))
        self._library = library
        self._open.add(self)
        config = ctypes.create_string_buffer(_CONFIG_BYTES)
        with well_behaved():
            self._call("init_handle", byref(self._handle), *[None] * (library.version < (3, 0)), config)
            for name, value in parameters.items():
                if library.calls.svt_av1_enc_parse_parameter(config, name.encode(), str(value).encode()):
                    raise SvtError(f"SVT-AV1 does not take {name}={value}")
            self._call("set_parameter", self._handle, config)
            self._call("init", self._handle)

    def send(self, picture: Picture, crf: int | None = None) -> None:
        """Receive all that is ready first, or the library may crash. A new `crf` needs version 4."""
        width, _ = size_of(picture)
        addresses = (c_void_p * 3)(*(plane.ctypes.data for plane in planes(picture)))
        source = _Planes(addresses, (c_uint32 * 3)(width, width // 2, width // 2))
        buffer = self._buffer(data=ctypes.addressof(source), length=picture.nbytes, pts=self._sent)
        rate = (c_uint32 * 2)(crf or 0, 0)
        event = _Event(_RATE_CHANGE, ctypes.addressof(rate), ctypes.sizeof(rate))
        if crf is not None:
            buffer.events = ctypes.addressof(event)
        self._call("send_picture", self._handle, byref(buffer))
        self._sent += 1

    def end(self) -> None:
        """No more pictures will come, so those inside are coded."""
        if not self._is_ended:
            self._is_ended = True
            self._call("send_picture", self._handle, byref(self._buffer(flags=_END)))

    def receive(self) -> bytes:
        """Waits for the next temporal unit, which must need no further picture."""
        buffer, give_up_s = POINTER(self._library.buffer)(), self.busy_s + _PATIENCE_S
        while self._call("get_packet", self._handle, byref(buffer), c_uint8(self._is_ended)) == _EMPTY:
            if self.busy_s > give_up_s:
                raise SvtError("SVT-AV1 kept back a frame that was due")
            time.sleep(_POLL_S)
            self.busy_s += _POLL_S
        data = ctypes.string_at(buffer.contents.data, buffer.contents.length)
        self._library.calls.svt_av1_enc_release_out_buffer(byref(buffer))
        return data

    def close(self) -> None:
        self._open.discard(self)
        if self._handle:
            if self._sent:
                self.end()
            self._library.calls.svt_av1_enc_deinit(self._handle)
            self._library.calls.svt_av1_enc_deinit_handle(self._handle)
            self._handle = c_void_p()

    def __del__(self) -> None:
        self.close()

    def _buffer(self, **fields: int) -> Any:
        return self._library.buffer(size=ctypes.sizeof(self._library.buffer), kind=_ANY_TYPE, **fields)

    def _call(self, name: str, *arguments: object) -> int:
        began = time.monotonic()
        status: int = getattr(self._library.calls, f"svt_av1_enc_{name}")(*arguments) & 0xFFFFFFFF
        self.busy_s += time.monotonic() - began
        if status not in (0, _EMPTY):
            raise SvtError(f"SVT-AV1 failed in {name}, with status {status:#x}")
        return status
