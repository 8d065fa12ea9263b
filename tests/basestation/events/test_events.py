"""What the log says when site time is set back, and that nothing is shown before it is stored."""

import pytest

from basestation.decoding.decoder import LiveDecoder
from basestation.events.dating import FormerTimes
from basestation.ingest.tracker import Arrival
from basestation.recording import Recorder, Recording
from basestation.snapshot import snapshot
from basestation.station import Station
from basestation.status import Notice
from shared_proto.wire.record import Mode, Record, RecordId
from tests.system.faults.simulated.test_outages import kinds, small

HOUR_MS = 3_600_000


def set_back(rig):
    rig.core.set_clock(rig.core.clock.site_ms(rig.clock.now) - 2 * HOUR_MS, "ada", rig.clock.now)
    rig.base.wake()


def test_setting_the_clock_back_logs_one_event_and_blames_no_camera():
    rig = small()
    rig.run_until(1.1)
    set_back(rig)
    rig.run_until(4)
    rig.finish()
    times = [record.times_ms[0] for record in rig.disk.records.values()]
    assert sum(ms > min(times) + HOUR_MS for ms in times) > 1 and not rig.missing()
    assert "misdated" not in kinds(rig)
    assert [notice.text for notice in rig.disk.notices if notice.kind == "clock"] == [
        "Site time was set by ada, and moved back by 2 hours"
    ]


def test_video_dated_later_than_site_time_ever_was_raises_an_alert():
    rig = small()
    rig.run_until(1.1)
    set_back(rig)
    rig.run_until(3)
    time_ms = rig.core.clock.site_ms(rig.clock.now) + 3 * HOUR_MS
    record = Record(RecordId(1, 7, 0), Mode.VIDEO, (time_ms,), b"")
    rig.core.tracker.add(Arrival(record, False, 1, rig.clock.now))
    rig.run_until(4)
    assert kinds(rig).count("misdated") == 1


def test_the_old_time_is_excused_only_as_far_as_the_camera_can_have_followed_it():
    times = FormerTimes()
    times.stepped([1], -HOUR_MS)
    assert (times.latest_ms(1, 5000), times.latest_ms(2, 5000)) == (HOUR_MS + 5000, 5000)
    times.joined(1, 9000)
    assert times.latest_ms(1, 60_000) == HOUR_MS + 9000
    assert times.latest_ms(1, 2 * HOUR_MS) == 2 * HOUR_MS


@pytest.mark.parametrize("start_ms", [None, 1])
def test_events_from_before_a_set_back_stay_below_newer_ones(tmp_path, start_ms):
    with Recorder(tmp_path, fresh=False) as recorder:
        for time_ms, text in ((1000, "first"), (HOUR_MS, "second"), (2000, "third")):
            recorder.add_notice(Notice(time_ms, "note", "info", text))
    with Recording(tmp_path) as recording:
        assert [notice.text for notice in recording.notices(start_ms, limit=2)] == ["third", "second"]
        assert [notice.text for notice in recording.notices(start_ms, 3000)] == ["third", "first"]


@pytest.mark.parametrize("disk", ["works", "is slow", "has failed"])
def test_an_alert_is_shown_once_it_is_stored_or_cannot_be(disk):
    rig, told = small(), []
    core, now = rig.core, rig.clock.now
    station = Station(core, rig.disk, lambda _: None, told.append)

    def seen_at(time):
        station.poll(time)
        return [n.kind for n in told].count("test"), [n.kind for n in snapshot(core, time).alerts].count(
            "test"
        )

    core.alerts.report("test", "Something is wrong", now)
    assert seen_at(now) == (0, 0)
    if disk == "works":
        station.log()
    elif disk == "has failed":
        core.storage_failed("the disk is full", now)
    assert seen_at(now + (disk == "is slow")) == (1, 1)
    assert ("test" in kinds(rig)) == (disk == "works")
    core.storage_works(now)
    station.log()
    assert seen_at(now + 1) == (1, 1) and kinds(rig).count("test") == 1


def test_only_a_record_that_its_decoder_refuses_counts_as_damaged():
    decoder = LiveDecoder(small().disk, lambda *_: None)
    refused = Record(RecordId(1, 7, 0), Mode.VIDEO, (1000,), b"\xff" * 8)
    orphan = Record(RecordId(1, 7, 5), Mode.VIDEO, (2000,), b"\xff" * 8, follows=True)
    assert [bool(decoder.decode(record).damage) for record in (refused, refused, orphan)] == [
        True,
        True,
        False,
    ]
