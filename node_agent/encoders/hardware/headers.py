"""Reads the QP that an encoder really used out of its slice headers."""

from shared_proto.codecs.h264.syntax import IDR_SLICE, BitReader, parse_sps, unit_type
from shared_proto.errors import MalformedError

_P, _I = 0, 2


def slice_qp(unit: bytes, sps: bytes, pps: bytes) -> int:
    """For I and P slices of progressive video without weighted prediction or slice groups."""
    sequence, reader = parse_sps(sps), BitReader(pps)
    _skip_numbers(reader, 2)  # the two ids
    cabac, bottom_field_order, slice_groups = reader.bits(1), reader.bits(1), reader.unsigned()
    _skip_numbers(reader, 2)  # default reference counts
    weighted = reader.bits(3) >> 2
    initial_qp = 26 + reader.signed()
    _skip_numbers(reader, 2)  # switching QP and chroma offset
    redundant_pictures = reader.bits(3) & 1

    reader = BitReader(unit)
    reader.unsigned()  # first_mb_in_slice
    kind, is_idr = reader.unsigned() % 5, unit_type(unit) == IDR_SLICE
    if slice_groups or weighted or kind not in (_P, _I):
        raise MalformedError("the encoder uses B-frames, weighted prediction or slice groups")
    reader.unsigned()  # pic_parameter_set_id
    reader.bits(sequence.frame_num_bits)
    _skip_numbers(reader, is_idr)
    reader.bits(sequence.order_bits)
    _skip_numbers(reader, bool(sequence.order_bits and bottom_field_order) + redundant_pictures)
    if kind == _P:
        _skip_numbers(reader, reader.bits(1))  # an overriding reference count
        if reader.bits(1):  # reordered references
            while reader.unsigned() != 3:
                reader.unsigned()
    if is_idr:
        reader.bits(2)
    elif unit[0] & 0x60 and reader.bits(1):  # explicit reference marking
        while operation := reader.unsigned():
            _skip_numbers(reader, {3: 2, 5: 0}.get(operation, 1))
    _skip_numbers(reader, cabac and kind == _P)
    return initial_qp + reader.signed()


def _skip_numbers(reader: BitReader, count: int) -> None:
    for _ in range(count):
        reader.unsigned()
