"""The payload of a stills record: one stage of one camera's picture."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

from shared_proto.errors import MalformedError
from shared_proto.media.picture import MAX_SIDE, MIN_SIDE, size_allowed
from shared_proto.modes.stills.reconstruction.maps import BlockMap, pack_map, unpack_map
from shared_proto.modes.stills.reconstruction.resample import Homography
from shared_proto.wire.primitives import Reader, Writer

VERSION = 1
MAX_STAGES = 32
MAX_PREDICTORS = 3
MAX_EARLIER = 3
MAX_BLOCKS = 1 << 14
MAX_VECTOR = 4 * MAX_SIDE - 1
MAX_WEIGHT = 1023
MAX_HALVINGS = 3
BLOCK_SIDES = (8, 16, 32, 64)
FULL_TRUST = 4
FULL_CONTRAST = 8
UNIT_WEIGHT = 64
UNIT_STEP = 256
BANDS = 7  # weights for each plane, besides one for each earlier picture
FILTER_OFFSETS = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (2, 2), (2, -2), (0, 3), (3, 0))
FILTER_BYTES = 1 + 2 * len(FILTER_OFFSETS)
MAX_TAP = 127

_REGION, _ODD_WIDTH, _ODD_HEIGHT = 1, 2, 4
_WARPED = 0x10


class Region(NamedTuple):
    """In luma samples, all even."""

    x: int
    y: int
    width: int
    height: int

    def fits(self, size: tuple[int, int]) -> bool:
        inside = 0 <= self.x <= size[0] - self.width and 0 <= self.y <= size[1] - self.height
        return inside and min(self.width, self.height) >= MIN_SIDE and not any(value % 2 for value in self)

    def grid(self, side: int) -> tuple[int, int]:
        """Rows and columns of the blocks that cover it."""
        return -(-self.height // side), -(-self.width // side)

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(*(reader.uint(MAX_SIDE) for _ in range(4)))


@dataclass(frozen=True, slots=True, eq=False)
class Predictor:
    """How to improve the prediction with another picture, and with earlier stages of that picture."""

    homography: Homography | None  # from the region to the other picture
    side: int  # of a block
    vectors: BlockMap  # x and y, in quarter samples
    trust: BlockMap  # 0 to FULL_TRUST: how much of the correction each block takes
    weights: tuple[tuple[int, ...], ...]  # for Y, U and V

    @property
    def picture_count(self) -> int:
        return 1 + len(self.weights[0]) - BANDS

    def pack(self) -> bytes:
        return _packed(self)

    @classmethod
    def read(cls, reader: Reader, region: Region) -> Self:
        flags = reader.fixed(1)
        side, earlier = BLOCK_SIDES[flags & 3], flags >> 2 & MAX_EARLIER
        rows, columns = region.grid(side)
        if flags >= 2 * _WARPED or rows * columns > MAX_BLOCKS:
            raise MalformedError("a still's predictor is not valid")
        homography = tuple(reader.sint(1 << 24) for _ in range(8)) if flags & _WARPED else None
        weights = tuple(tuple(reader.sint(MAX_WEIGHT) for _ in range(BANDS + earlier)) for _ in range(3))
        vectors = unpack_map(reader.blob(), (rows, columns, 2), -MAX_VECTOR, MAX_VECTOR)
        trust = unpack_map(reader.blob(), (rows, columns, 1), 0, FULL_TRUST)
        return cls(homography, side, vectors, trust, weights)


@lru_cache(
    MAX_PREDICTORS
)  # the maps are slow to code, and a camera asks for their price before it sends them
def _packed(predictor: Predictor) -> bytes:
    flags = BLOCK_SIDES.index(predictor.side) | predictor.picture_count - 1 << 2
    writer = Writer().fixed(flags | bool(predictor.homography) * _WARPED, 1).sint(*predictor.homography or ())
    for weights in predictor.weights:
        writer.sint(*weights)
    return writer.blob(pack_map(predictor.vectors)).blob(pack_map(predictor.trust)).done()


@dataclass(frozen=True, slots=True)
class Layer:
    """The residual, as an AV1 picture."""

    halvings: int  # how many times it was reduced to half its width and height
    step: int  # what one of its levels is worth, in 256ths of a level of the picture
    data: bytes  # empty if the prediction stands as it is


class Filter(NamedTuple):
    limit: int  # at which differences are clipped
    taps: tuple[int, ...]  # in 256ths

    def pack(self) -> bytes:
        return bytes([self.limit, *(tap + 128 for tap in self.taps)])

    @classmethod
    def read(cls, reader: Reader) -> Self:
        limit, *taps = reader.raw(FILTER_BYTES)
        return cls(limit, tuple(tap - 128 for tap in taps))


@dataclass(frozen=True, slots=True)
class Heading:
    """What a gallery needs, readable without decoding anything."""

    stage: int  # from 0, which has no earlier stage to refine
    size: tuple[int, int]
    region: Region  # what this stage changes
    psnr: float = 0  # of the region's luma against the original, as the camera measured it
    padding: tuple[int, int] = (0, 0)  # 1 if the last column, or row, only makes the size even

    @property
    def whole(self) -> bool:
        return self.region == (0, 0, *self.size)

    def pack(self) -> bytes:
        flags = VERSION << 4 | (not self.whole) * _REGION
        flags |= self.padding[0] * _ODD_WIDTH | self.padding[1] * _ODD_HEIGHT
        writer = Writer().fixed(flags, 1).uint(self.stage, *self.size, *(() if self.whole else self.region))
        return writer.fixed(min(255, round(4 * self.psnr)), 1).done()

    @classmethod
    def read(cls, reader: Reader) -> Self:
        flags = reader.fixed(1)
        if flags >> 4 != VERSION:
            raise MalformedError(f"the still has format version {flags >> 4}; this program reads {VERSION}")
        stage, size = reader.uint(MAX_STAGES - 1), (reader.uint(), reader.uint())
        region = Region.read(reader) if flags & _REGION else Region(0, 0, *size)
        if flags & 8 or not size_allowed(*size) or not region.fits(size):
            raise MalformedError("a still's heading is not valid")
        padding = int(bool(flags & _ODD_WIDTH)), int(bool(flags & _ODD_HEIGHT))
        return cls(stage, size, region, reader.fixed(1) / 4, padding)

    @classmethod
    def of(cls, payload: bytes) -> Self:
        return cls.read(Reader(payload))


@dataclass(frozen=True, slots=True)
class Stage:
    """The record's references are the stage that this one refines, if any, then each predictor's pictures."""

    heading: Heading
    predictors: tuple[Predictor, ...]
    checksum: int  # of the prediction
    layer: Layer
    filters: tuple[Filter | None, ...] = (None, None, None)  # for Y, U and V
    contrast: int = FULL_CONTRAST  # what the prediction is faded to, before the layer is added

    def pack(self) -> bytes:
        filtered = sum(1 << index for index, taken in enumerate(self.filters) if taken)
        is_faded = self.contrast < FULL_CONTRAST
        counts = len(self.predictors) | self.layer.halvings << 2 | filtered << 4 | is_faded << 7
        writer = Writer().raw(self.heading.pack()).fixed(counts, 1).uint(*[self.contrast] * is_faded)
        writer.raw(b"".join(predictor.pack() for predictor in self.predictors))
        writer.raw(b"".join(taken.pack() for taken in self.filters if taken))
        return writer.fixed(self.checksum, 2).uint(self.layer.step).raw(self.layer.data).done()

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        reader = Reader(payload)
        heading, counts = Heading.read(reader), reader.fixed(1)
        contrast = reader.uint(FULL_CONTRAST - 1) if counts >> 7 else FULL_CONTRAST
        predictors = tuple(Predictor.read(reader, heading.region) for _ in range(counts & MAX_PREDICTORS))
        filters = tuple(Filter.read(reader) if counts >> 4 + index & 1 else None for index in range(3))
        checksum, step = reader.fixed(2), reader.uint(64 * UNIT_STEP)
        layer = Layer(counts >> 2 & MAX_HALVINGS, step, reader.rest())
        return cls(heading, predictors, checksum, layer, filters, contrast)
