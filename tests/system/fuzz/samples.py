"""Valid inputs, from which the fuzzers start."""

from functools import cache

from basestation.recording.store import segments
from shared_proto.codecs.h264.shading import Shading
from shared_proto.codecs.h264.warp import Warp
from shared_proto.media.features import THUMBNAIL_BYTES
from shared_proto.modes.video.batch import Format, ReferenceSource, Restart, Splice, pack_batch
from shared_proto.radio.hearing import Hearing
from shared_proto.settings import Settings
from shared_proto.wire import messages as m
from shared_proto.wire.record import Mode, Record, RecordId
from tests.formats.fixtures import folder_of

ID = RecordId(2, 0x0A0B0C0D, 300)
SPS, PPS = bytes.fromhex("6742c00ada25b011000003000100000300020f122680"), bytes.fromhex("68ce0fc8")  # 32×32
BATCH = pack_batch(
    [
        Restart(Format((32, 32), SPS, PPS)),
        Warp((4, 0, 8, -4, 0, 0, 4, 4), 70, (1, -2, 0)),
        Shading(True, (2, 1), (3, -2, 0, 0, 1, 1)),
        Splice(ReferenceSource.WARPED, 0, 1, 0xBEEF),
        b"\x41\x9a\x20",
        Restart(),
        Splice(ReferenceSource.OWN),
    ]
)
RECORD = Record(ID, Mode.VIDEO, (1_800_000_000_000, 1_800_000_000_066), BATCH, True, (RecordId(1, 9, 4),))
FIRST_SETTINGS = Settings(preset="veryfast", codec="h264", hold=0.2, options={"a": 1})  # as revision 1 codes
MESSAGES = [
    m.LiveShard(300, 9, 1, 0, RECORD.pack()),
    m.FillShard(ID, 2, 3, b"parity"),
    m.Join(ID.stream),
    m.Probe(7, 301),
    m.Offer(ID),
    m.StreamInfo(32, 32, 15_000, bytes(range(THUMBNAIL_BYTES))),
    m.Hash(2**64 - 1),
    m.Applied(3),
    m.Listening(Hearing.OK, ((1, 5), (3, 0)), True),
    m.Sample(1, 900, 700),
    m.Quality(30),
    m.Health({"temperature": 61.5, "encoder": "x264", "throttled": False}),
    m.Welcome(bytes(32), 4, 1_800_000_000_000, 1_799_999_000_000),
    m.Ack(7, 1_800_000_000_000, 2, (m.RecordSpan(ID, 310),)),
    m.Orders(4, FIRST_SETTINGS, True, False, False, (1,), (m.Peer(1, 2, 9),), 1, 0, 5, 9000),
    m.Command(b"snap"),
    m.Repair(ID, 2),
    m.Neighbours(0, ((0, 100), (3, 85))),
]


@cache
def stored(name, kind=Record):
    """The entries of one of the committed recordings."""
    found = segments.scan(segments.path_of(folder_of(name) / name, 1))
    return [one.entry for one in found if isinstance(one.entry, kind)]
