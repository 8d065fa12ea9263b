import random
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shared_proto.errors import MalformedError
from shared_proto.wire.messages import Repair
from shared_proto.wire.record import Mode, Record, RecordId
from shared_proto.wire.shards import MAX_SHARD_BYTES, Collector, Shards

ID = RecordId(1, 7, 0)


def record_of(payload):
    return Record(ID, Mode.VIDEO, (5,), payload)


def deliver(collector, shards, indices, now=0.0):
    """The record, as soon as it is whole."""
    results = (collector.add(ID, shards.count, index, shards[index], now) for index in indices)
    return next(filter(None, results), None)


@pytest.mark.parametrize("ending", [b"\0", b"\x80", b"\x80\0", b"x"])
@pytest.mark.parametrize("shards_long", [1, 2, 64])
def test_sizes_at_a_shards_edge_keep_their_last_bytes(ending, shards_long):
    for size in range(shards_long * MAX_SHARD_BYTES - 7, shards_long * MAX_SHARD_BYTES):
        record = record_of(bytes(size) + ending)
        shards = Shards(record)
        assert max(len(shards[index]) for index in range(shards.count)) <= MAX_SHARD_BYTES
        assert deliver(Collector(), shards, range(shards.count)) == record


def test_a_clean_link_gets_no_parity_and_hardly_any_padding():
    record = record_of(bytes(20_000))
    shards = Shards(record)
    sent = sum(len(shards[index]) for index in shards.first_pass(0))
    assert len(record.pack()) < sent <= len(record.pack()) + shards.count


def test_parity_grows_with_the_loss():
    counts = [len(Shards(record_of(bytes(50_000))).first_pass(loss)) for loss in (0, 0.05, 0.1, 0.3)]
    assert counts == sorted(set(counts))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sampled_from([0, 900, 5000, 40_000, 200_000]), st.floats(0, 0.6), st.integers(0, 2**32))
def test_asking_for_what_is_short_completes_a_record(size, loss, seed):
    rng = random.Random(seed)
    record = record_of(rng.randbytes(size))
    shards, collector, now = Shards(record), Collector(), 0.0
    collector.want(ID, now, now)
    indices = shards.first_pass(loss / 2)
    while True:
        arrived = [index for index in indices * rng.choice([1, 2]) if rng.random() >= loss]
        rng.shuffle(arrived)
        if result := deliver(collector, shards, arrived, now):
            break
        now = collector.next_time()
        (request,) = collector.due(now)
        indices = shards.repair(request.need)
    assert result == record
    assert ID not in collector


def test_one_repair_serves_receivers_that_lost_different_shards():
    record = record_of(random.Random(1).randbytes(10_000))
    shards = Shards(record)
    repair = shards.repair(1)
    assert len(repair) == 1
    for lost in range(shards.count):
        heard = [index for index in range(shards.count) if index != lost]
        assert deliver(Collector(), shards, heard + repair) == record


def test_requests_slow_down_and_end():
    collector, times = Collector(), []
    collector.want(ID, 0, 0)
    while (now := collector.next_time()) < 60:
        times += [now for repair in collector.due(now) if repair == Repair(ID, 0)]
    assert times[1] < 0.1 and 5 < times[-1] < 10 and len(times) < 40
    assert ID not in collector


@pytest.mark.parametrize(("count", "index"), [(0, 0), (2**32, 0), (30_000, 0), (2, 130)])
def test_impossible_shards_are_refused(count, index):
    with pytest.raises(MalformedError):
        Collector().add(ID, count, index, b"x", 0)


@pytest.mark.parametrize(("count", "size"), [(3, MAX_SHARD_BYTES), (20_000, 1)])
def test_half_assembled_records_take_bounded_memory(count, size):
    collector = Collector(limit_bytes=200_000)
    tracemalloc.start()
    for sequence in range(700):
        collector.add(ID.step(sequence), count, 0, bytes(size), 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600_000
