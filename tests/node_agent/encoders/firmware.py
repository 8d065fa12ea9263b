"""Two real H.264 encoders with one reference frame, whose QP can change between pictures."""

import ctypes
import ctypes.util
import struct
from fractions import Fraction

import av

from shared_proto.codecs.h264.syntax import split_units
from shared_proto.media.picture import planes, size_of, to_frame

OPENH264 = ctypes.util.find_library("openh264")


class X264Firmware:
    """x264 fixes its QPs when it opens, but it is deterministic: so code the whole GOP again each time."""

    def __init__(self):
        self._gop = []

    def code(self, picture, qp, key):
        self._gop = [*([] if key else self._gop), (picture, qp)]
        zones = "/".join(f"{index},{index},q={qp}" for index, (_, qp) in enumerate(self._gop))
        context = av.CodecContext.create("libx264", "w")
        context.width, context.height = size_of(picture)
        context.pix_fmt, context.time_base, context.thread_count = "yuv420p", Fraction(1, 15), 1
        tuning = "crf=23:qcomp=1:qpmin=0:ipratio=1:aq-mode=0:mbtree=0:ref=1:weightp=0:scenecut=0"
        context.options = {
            "preset": "veryfast",
            "tune": "zerolatency",
            "x264-params": f"{tuning}:zones={zones}",
        }
        for index, (each, _) in enumerate(self._gop):
            frame = to_frame(each)
            frame.pts = index
            (packet,) = context.encode(frame)
        return split_units(bytes(packet))

    def close(self):
        pass


class OpenH264Firmware:
    """Cisco's encoder, through its C interface. The offsets are those of version 2's 64-bit structures."""

    INITIALIZE, DEFAULTS, ENCODE, FORCE_IDR, SET_OPTION = 1, 2, 4, 6, 7

    def __init__(self):
        self._library = ctypes.CDLL(OPENH264)
        self._encoder = ctypes.c_void_p()
        assert self._library.WelsCreateSVCEncoder(ctypes.byref(self._encoder)) == 0
        self._parameters = None

    def code(self, picture, qp, key):
        width, height = size_of(picture)
        opening = self._parameters is None
        if opening:
            self._parameters = ctypes.create_string_buffer(2048)
            self._call(self.DEFAULTS, self._parameters)
            struct.pack_into(
                "5if2i", self._parameters, 0, 0, width, height, 5_000_000, -1, 15, 1, 1
            )  # no rate control
            struct.pack_into("2ifi", self._parameters, 32, width, height, 15, 5_000_000)
            struct.pack_into(
                "3i", self._parameters, 836, 0, 1, 0
            )  # no periodic IDR, one reference, constant ids
            struct.pack_into("5?", self._parameters, 908, False, False, False, True, False)  # only cropping
        struct.pack_into("i", self._parameters, 60, qp)
        if opening:
            self._call(self.INITIALIZE, self._parameters)
        else:
            self._call(self.SET_OPTION, 3, self._parameters)
        if key:
            self._call(self.FORCE_IDR, 1, -1)
        addresses = [plane.ctypes.data for plane in planes(picture)]
        source = struct.pack("5i4P2iq", 23, width, width // 2, width // 2, 0, *addresses, 0, width, height, 0)
        result = ctypes.create_string_buffer(8192)
        self._call(self.ENCODE, source + bytes(16), result)
        layer = struct.Struct("16xiPP")
        coded = b""
        for index in range(struct.unpack_from("i", result)[0]):
            count, lengths, data = layer.unpack_from(result, 8 + self._layer_bytes() * index)
            coded += ctypes.string_at(data, sum((ctypes.c_int * count).from_address(lengths)))
        return split_units(coded)

    def close(self):
        self._library.WelsDestroySVCEncoder(self._encoder)

    def _layer_bytes(self):
        version = (ctypes.c_uint * 4)()
        self._library.WelsGetCodecVersionEx(version)
        return 56 if tuple(version[:2]) >= (2, 6) else 40  # 2.6 added three PSNR figures

    def _call(self, slot, *arguments):
        table = ctypes.cast(self._encoder, ctypes.POINTER(ctypes.POINTER(ctypes.c_void_p)))[0]
        method = ctypes.cast(table[slot], ctypes.CFUNCTYPE(ctypes.c_int))
        assert method(self._encoder, *arguments) == 0
