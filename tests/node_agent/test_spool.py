import random
from itertools import count

import pytest

from node_agent.spool.spool import MemoryStorage, Spool
from node_agent.spool.storage import DiskStorage
from shared_proto.errors import OverhearError
from shared_proto.wire.gap import Cause
from shared_proto.wire.messages import RecordSpan
from shared_proto.wire.record import Mode, Record, RecordId


class Card(MemoryStorage):
    def __init__(self):
        super().__init__()
        self.writes, self.full, self.unreadable = 0, False, set()

    def append(self, chunk, data):
        self.writes += 1
        super().append(chunk, data[: len(data) // 2] if self.full else data)
        return not self.full

    def read(self, chunk):
        return None if chunk in self.unreadable else super().read(chunk)


def record(sequence, *, stream=7, anchor=False, size=1000, start=10_000):
    times = start + 200 * sequence, start + 200 * sequence + 100
    return Record(RecordId(1, stream, sequence), Mode.VIDEO, times, bytes(size), sequence > 0 and not anchor)


def opened(storage, limit=1 << 20):
    spool = Spool(storage, 1, limit)
    spool.correct(0, 0)
    return spool


def fill(spool, records):
    for one in records:
        spool.add(one, 0)
    spool.flush(0)
    return records


def drain(spool):
    delivered = []
    while front := list(spool.oldest())[:7]:
        delivered += front
        spool.confirm([RecordSpan(one.id, one.id.sequence) for one in front])
    assert not spool
    return delivered


def test_records_outlive_a_restart_and_leave_no_file_once_confirmed(tmp_path):
    records = fill(opened(DiskStorage(tmp_path)), [record(n, anchor=n % 50 == 0) for n in range(500)])
    assert len(list(tmp_path.iterdir())) > 2
    assert drain(opened(DiskStorage(tmp_path))) == records
    assert not list(tmp_path.iterdir())


def test_the_card_is_written_every_five_seconds_and_not_at_all_for_a_short_outage():
    spool = opened(card := Card())
    fill_time = [n / 5 for n in range(300)]
    for n in range(10):
        spool.add(record(n), 0)
    assert len(drain(spool)) == 10 and card.writes == 0
    for n, now in enumerate(fill_time, 10):
        spool.add(record(n), now)
        if now >= spool.flush_time:
            spool.flush(now)
    assert 10 <= card.writes <= 12


def test_damage_anywhere_costs_at_most_one_record():
    records = fill(opened(whole := MemoryStorage()), [record(n, size=5) for n in range(4)])
    data = whole.read(1)
    for at in set(range(len(data))) - {7}:  # the version
        (storage := MemoryStorage()).append(1, data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :])
        delivered = drain(opened(storage))
        assert set(delivered) <= set(records) and len(delivered) >= 3
        (storage := MemoryStorage()).append(1, data[:at])
        delivered = drain(opened(storage))
        assert delivered == records[: len(delivered)]


def test_a_chunk_that_is_newer_or_unreadable_is_passed_over_and_kept():
    card = Card()
    card.append(1, b"OHSPOOL\x02later")
    first, second = fill(opened(card), [record(0)]), fill(opened(card), [record(0, stream=8)])
    card.unreadable = {2}
    assert drain(opened(card)) == second
    card.unreadable = set()
    assert drain(opened(card)) == first
    assert list(card.sizes()) == [1]


@pytest.mark.parametrize("seed", range(25))
def test_each_frame_is_either_delivered_decodable_or_inside_a_reported_gap(seed):
    rng, card, limit = random.Random(seed), Card(), 40_000
    spool, made, stream, sequence = opened(card, limit), [], 0, count()
    for step in range(rng.randrange(50, 400)):
        number, anchor = next(sequence), spool.wants_anchor or rng.random() < 0.02
        start = 200 * (step - number)
        made.append(record(number, stream=stream, anchor=anchor, size=rng.randrange(2000), start=start))
        spool.add(made[-1], step / 5)
        if step / 5 >= spool.flush_time:
            spool.flush(step / 5)
        if rng.random() < 0.01:
            card.full = not card.full
        elif rng.random() < 0.01 and not card.full:
            spool.flush(step / 5)
            spool, stream, sequence = opened(card, limit), stream + 1, count()
        assert sum(card.sizes().values()) <= limit * 1.1
    delivered, decodable = drain(spool), set()
    for one in delivered:
        if set(one.dependencies) <= decodable:
            decodable.add(one.id)
    gaps = spool.take_losses()
    for one in made:
        in_gap = any(first <= one.times_ms[0] and one.times_ms[-1] <= last for first, last, _ in gaps)
        assert in_gap or one.id in decodable
    assert len(gaps) <= 3 and sum(len(one.payload) for one in delivered) > limit / 4


def test_a_card_that_takes_nothing_costs_nothing_while_memory_lasts():
    spool = opened(card := Card())
    card.full = True
    records = fill(spool, [record(n) for n in range(300)])
    assert spool.failing and not card.sizes()
    assert drain(spool) == records and not spool.take_losses()


def test_provisional_times_are_corrected_whichever_run_hears_the_base():
    storage = MemoryStorage()
    fill(opened(storage), [record(0, stream=1, start=500_000)])
    fill(Spool(storage, 1), [record(0, stream=2, start=1000)])  # never hears the base
    third = Spool(storage, 1)
    assert third.guessed_ms == 1100
    fill(third, [record(0, stream=3, start=2000)])
    third.add(record(1, stream=3, start=2000), 0)
    third.correct(600_000, 0)  # and dies before it sends any
    fourth = Spool(storage, 1)
    assert fourth.guessed_ms == 0
    fill(fourth, [record(0, stream=4, start=9000)])
    fourth.correct(700_000, 0)
    assert [one.times_ms[0] for one in drain(fourth)] == [500_000, 601_000, 602_000, 602_200, 709_000]


def test_a_gap_in_provisional_time_is_corrected_too():
    storage = MemoryStorage()
    fill(Spool(storage, 1, 20_000), [record(n, anchor=n % 3 == 0) for n in range(60)])
    spool = Spool(storage, 1, 20_000)
    spool.correct(1_000_000, 0)
    ((first, last, _),) = spool.take_losses()
    assert (first, last + 100) == (1_010_000, drain(spool)[0].times_ms[0])


def test_any_flipped_bit_that_costs_a_record_is_reported_with_its_times():
    records = fill(opened(whole := MemoryStorage()), [record(n, size=5, anchor=True) for n in range(3)])
    data = whole.read(1)
    for at in range(len(data)):
        for bit in (0x02, 0x80):
            (storage := MemoryStorage()).append(1, data[:at] + bytes([data[at] ^ bit]) + data[at + 1 :])
            spool = opened(storage)
            lost, gaps = set(records) - set(drain(spool)), spool.take_losses()
            assert len(gaps) == len(lost) <= 1
            for one, (first, last, cause) in zip(lost, gaps, strict=True):
                assert cause is Cause.SPOOL_DAMAGED and first <= last
                assert first - 200 <= one.times_ms[-1] and one.times_ms[0] <= last + 200


def test_a_stop_with_a_full_card_is_an_error_and_the_next_start_knows_the_gap(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(DiskStorage, "append", lambda *_: False)
        fill(spool := opened(DiskStorage(tmp_path)), [record(n) for n in range(100)])
        with pytest.raises(OverhearError, match=r"19\.9 s of video is lost.*next start reports"):
            spool.check_written()
    assert opened(DiskStorage(tmp_path)).take_losses() == [(10_000, 29_900, Cause.SPOOL_UNWRITABLE)]
    spool.flush(0)  # the card has room again
    spool.check_written()
    assert not opened(DiskStorage(tmp_path)).take_losses()
