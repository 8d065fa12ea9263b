"""The heavy work on distributed frames. It reads only the recording, so any process can do it."""

from collections import OrderedDict, defaultdict
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from basestation.modes.cs.decoder import Measured
from basestation.modes.cs.reconstruct import Evidence
from basestation.modes.distributed.views import NeighbourViews
from basestation.modes.wz.decoder import guess_between
from basestation.modes.wz.solver import Experience, Solver
from shared_proto.errors import MalformedError
from shared_proto.media.decoding import UndecodableError
from shared_proto.media.picture import Picture
from shared_proto.modes.distributed import Method
from shared_proto.modes.wz import payload
from shared_proto.modes.wz.exchange import Announce, between
from shared_proto.modes.wz.ldpca import STRIPS
from shared_proto.wire.record import Mode, Record, RecordId

if TYPE_CHECKING:  # a recording needs the modes' decoders
    from basestation.recording import Recording

_CACHE_BYTES = 96 << 20
_OPEN_PIXELS = 3 * 1280 * 960  # of frames that wait for parity; each takes about 70 bytes
_HOPELESS = 2.0  # parity, over the size of an intra picture: as after a cut, or when the light goes on


class Reconstruct(NamedTuple):
    record: RecordId


class Solve(NamedTuple):
    record: RecordId  # the one that the frame will have
    announce: Announce
    method: Method
    neighbours: tuple[int, ...]
    parity: tuple[bytes, ...]  # all so far, for each plane


class Reconstructed(NamedTuple):
    picture: Picture
    evidence: Evidence


class Short(NamedTuple):
    wanted: tuple[int, ...]  # increments of each plane, in all


class Finished(NamedTuple):
    record: Record
    picture: Picture


Job: TypeAlias = Reconstruct | Solve
Result: TypeAlias = Reconstructed | Short | Finished | None  # None: it cannot be done, or is not worth it


class JobRunner:
    """What it remembers between jobs only saves time and parity."""

    def __init__(self, recording: "Recording") -> None:
        self._pool = recording.pool()
        self._pool.cache_bytes = _CACHE_BYTES
        self._views = NeighbourViews(recording.records, self._pool.get)
        self._solvers: OrderedDict[RecordId, Solver] = OrderedDict()
        self._experience: dict[int, Experience] = defaultdict(Experience)

    def __call__(self, job: Job) -> Result:
        try:
            if isinstance(job, Solve):
                return self._solve(job)
            decoded = self._pool.get(job.record)
        except (UndecodableError, MalformedError):
            return None
        return Reconstructed(decoded.pictures[0], decoded.evidence) if isinstance(decoded, Measured) else None

    def _solve(self, job: Solve) -> Result:
        key_ids, announce = (between(job.record), between(job.record).step(1)), job.announce
        keys = [self._pool.get(key) for key in key_ids]
        if any(key.record.mode is not Mode.WZ for key in keys):
            return None
        if (solver := self._solvers.pop(job.record, None)) is None:
            guess = guess_between(keys, announce.time_ms, job.method, job.neighbours, self._views)
            solver = Solver(announce, guess, self._experience[job.record.camera])
        if solver.advance(job.parity):
            weights = tuple(map(float, solver.weights))
            solved = payload.Solved(
                solver.size, announce.qp, job.method, job.neighbours, weights, solver.codes
            )
            record = Record(
                job.record, Mode.WZ, (announce.time_ms,), payload.pack(solved), references=key_ids
            )
            return Finished(record, solver.model.reconstruct(solver.codes))
        # What has been sent is spent either way; what counts is the parity still to come.
        to_come = sum(solver.wanted) * solver.increment_bytes - sum(map(len, job.parity))
        if max(solver.wanted) > STRIPS or to_come > _HOPELESS * max(len(key.record.payload) for key in keys):
            return None
        self._solvers[job.record] = solver
        while sum(other.size[0] * other.size[1] for other in self._solvers.values()) > _OPEN_PIXELS:
            self._solvers.popitem(last=False)
        return Short(tuple(solver.wanted))
