"""In a staged mode, a picture is all the records that share a camera and a time of capture."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from shared_proto.modes.registry import declared_modes, spec_of
from shared_proto.wire.record import Record


def last_stages(records: Iterable[Record]) -> Iterator[Record]:
    """Of each still, only its sharpest stage. Records of other modes pass as they are."""
    for _, group in groupby(records, lambda r: r.times_ms[0] if spec_of(r.mode).staged else r.id):
        *_, last = group
        yield last


def is_staged_sql() -> str:
    """A condition on the index's `mode` column."""
    return f"mode IN ({', '.join(f'{mode.number:d}' for mode in declared_modes() if mode.staged)})"
