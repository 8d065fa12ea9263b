"""x264's own interface, in the copy of the library that PyAV has loaded.

FFmpeg's wrapper fixes every QP when the encoder opens, and PyAV cannot give it one for each macroblock.
Only public functions are called, and options are set by name, so little depends on a structure's layout.
"""

import ctypes
from collections.abc import Mapping
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_int64, c_void_p
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import av._core
import numpy as np
from numpy.typing import NDArray

from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture

_BUILDS = range(155, 166)  # whose structures begin as those below do
_PARAMETER_BYTES = 4096  # four times what they take
_I420 = 2


class SliceType(IntEnum):
    IDR = 1
    P = 3
    B_REFERENCE = 4
    B = 5


class _Parameters(ctypes.Structure):
    _fields_ = (
        ("threading", c_int * 7),
        ("width", c_int),
        ("height", c_int),
        ("rest", c_int64 * (_PARAMETER_BYTES // 8)),
    )


class _Unit(ctypes.Structure):
    _fields_ = (
        ("priority", c_int),
        ("type", c_int),
        ("placing", c_int * 3),
        ("size", c_int),
        ("data", c_void_p),
        ("padding", c_int),
    )


class _Image(ctypes.Structure):
    _fields_ = (
        ("type", c_int),
        ("qp_plus_1", c_int),
        ("flags", c_int * 2),
        ("pts", c_int64),
        ("dts", c_int64),
        ("parameters", POINTER(_Parameters)),
        ("colour_space", c_int),
        ("plane_count", c_int),
        ("strides", c_int * 4),
        ("planes", c_void_p * 4),
        ("qp_offsets", c_void_p),
        ("rest", c_double * 64),
    )


class _Functions(NamedTuple):
    preset: Any
    parse: Any
    open: Any
    encode: Any
    delayed: Any
    close: Any


@cache
def _functions() -> _Functions | None:
    """A symbol is looked for in a library's dependencies too, and x264 is among PyAV's."""
    try:
        library = ctypes.CDLL(av._core.__file__)
        opener = next(name for build in _BUILDS if hasattr(library, name := f"x264_encoder_open_{build}"))
        parameters, image = POINTER(_Parameters), POINTER(_Image)
        signatures: list[tuple[str, Any, list[Any]]] = [
            ("x264_param_default_preset", c_int, [parameters, c_char_p, c_char_p]),
            ("x264_param_parse", c_int, [parameters, c_char_p, c_char_p]),
            (opener, c_void_p, [parameters]),
            ("x264_encoder_encode", c_int, [c_void_p, POINTER(POINTER(_Unit)), POINTER(c_int), image, image]),
            ("x264_encoder_delayed_frames", c_int, [c_void_p]),
            ("x264_encoder_close", None, [c_void_p]),
        ]
        return _Functions(
            *(ctypes.CFUNCTYPE(result, *taken)((name, library)) for name, result, taken in signatures)
        )
    except (OSError, AttributeError, StopIteration):
        return None


def is_available() -> bool:
    return _functions() is not None


class AccessUnit(NamedTuple):
    index: int  # type: ignore[assignment]  # of the picture, in the order in which they were given
    units: list[bytes]


class X264Stream:
    """One H.264 stream. Each picture is told its type and QP, and may have options of its own."""

    _handle: int | None = None

    def __init__(self, size: tuple[int, int], preset: str, options: Mapping[str, object]) -> None:
        functions = _functions()
        assert functions is not None
        self._x264, self._size, self._count = functions, size, 0
        self._usual = _Parameters()
        functions.preset(self._usual, preset.encode(), b"psnr")
        self._usual.width, self._usual.height = size
        self._set(self._usual, {"log": -1, "annexb": 0, **options})
        self._variants: dict[tuple[tuple[str, object], ...], _Parameters] = {(): self._usual}
        self._in, self._out = _Image(colour_space=_I420, plane_count=3), _Image()
        self._in.strides[:3] = size[0], size[0] // 2, size[0] // 2
        self._handle = functions.open(self._usual)
        if not self._handle:
            raise OverhearError(f"x264 cannot code pictures of {size[0]}×{size[1]}")

    def __del__(self) -> None:
        self.close()

    def close(self) -> None:
        if self._handle:
            self._x264.close(self._handle)
            self._handle = None

    def encode(
        self,
        picture: Picture,
        kind: SliceType,
        qp: int,
        offsets: NDArray[np.float32] | None = None,
        options: Mapping[str, object] | None = None,
    ) -> list[AccessUnit]:
        """`offsets` are added to the QP, one for each macroblock. The output may lag."""
        (width, height), image = self._size, self._in
        if picture.shape != (height * 3 // 2, width):
            raise ValueError("the picture is not of the stream's size")
        if offsets is not None and offsets.shape != (-(-height // 16), -(-width // 16)):
            raise ValueError("there is not one offset for each macroblock")
        picture = np.ascontiguousarray(picture, np.uint8)
        offsets = None if offsets is None else np.ascontiguousarray(offsets, np.float32)
        start = picture.ctypes.data
        image.planes[:3] = start, start + width * height, start + width * height * 5 // 4
        image.type, image.qp_plus_1, image.pts = kind, qp + 1, self._count
        image.qp_offsets = None if offsets is None else offsets.ctypes.data
        image.parameters = ctypes.pointer(self._variant(options or {}))
        self._count += 1
        return self._call(image)

    def flush(self) -> list[AccessUnit]:
        """Ends the stream. If its last picture was to be a B frame, it becomes a P frame."""
        packets = []
        while self._handle and self._x264.delayed(self._handle):
            packets += self._call(None)
        self.close()
        return packets

    def _variant(self, options: Mapping[str, object]) -> _Parameters:
        """Kept, since x264 reads it only when it comes to the picture."""
        key = tuple(options.items())
        if key not in self._variants:
            self._variants[key] = _Parameters.from_buffer_copy(self._usual)
            self._set(self._variants[key], options)
        return self._variants[key]

    def _set(self, parameters: _Parameters, options: Mapping[str, object]) -> None:
        for name, value in options.items():
            if self._x264.parse(parameters, name.encode(), str(value).encode()):
                raise OverhearError(f"x264 does not take {name}={value}")

    def _call(self, image: _Image | None) -> list[AccessUnit]:
        if not self._handle:
            raise ValueError("the stream has ended")
        units, count = POINTER(_Unit)(), c_int()
        if self._x264.encode(self._handle, byref(units), byref(count), image, self._out) < 0:
            raise OverhearError("x264 could not code a picture")
        found = [ctypes.string_at(unit.data + 4, unit.size - 4) for unit in units[: count.value]]
        return [AccessUnit(self._out.pts, found)] if found else []
