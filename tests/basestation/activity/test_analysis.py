"""From records to stored events: by the command, live, and for video that comes late."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from basestation.activity import monitor
from basestation.activity.analysis import backlog
from basestation.activity.events import EventFilter, Reviewer
from basestation.activity.monitor import ActivityMonitor
from basestation.activity.settings import DetectionSettings
from basestation.activity.store import queries
from basestation.activity.store.archive import ActivityStore
from basestation.activity.store.database import ActivityStoreError
from basestation.modes.registry import DECODERS
from basestation.recording import Recorder
from basestation.recording.store import index
from overhear.bench.activity import real_time
from shared_proto.wire.record import Mode
from tests.basestation.activity.yard import START, YardDecoder, sighting, yard_record
from tests.basestation.web.conftest import eventually
from tests.basestation.web.test_view import contents
from tests.overhear.test_simulate import run

FORMATS = Path(__file__).parents[2] / "formats"


@pytest.fixture
def yard(monkeypatch):
    monkeypatch.setitem(DECODERS, Mode.VIDEO, YardDecoder)


def seconds(start_ms, end_ms):
    return round((start_ms - START) / 1000), round((end_ms - START) / 1000)


def printed(capsys, folder, *options):
    assert not run("activity", folder, "--json", *options)
    return json.loads(capsys.readouterr().out)


def test_the_command_joins_overlapping_views_and_analyses_only_once(tmp_path, yard, capsys, monkeypatch):
    with Recorder(tmp_path, fresh=True) as recorder:
        for second in range(16):
            for camera, crossings_s, seed in (1, [2], 0), (2, [3, 11], 0), (3, [2], 1):
                recorder.append(yard_record(camera, second, crossings_s, seed))
    before = contents(tmp_path)
    events = printed(capsys, tmp_path, "--no-save")
    assert contents(tmp_path) == before
    assert sorted((event["cameras"], seconds(event["start_ms"], event["end_ms"])) for event in events) == [
        ([1, 2], (2, 6)),
        ([2], (11, 14)),
        ([3], (2, 5)),
    ]
    stored = printed(capsys, tmp_path)
    assert sorted(map(str, stored)) == sorted(map(str, events))
    index.remove(tmp_path)
    monkeypatch.setattr(backlog, "CameraAnalysis", None)
    assert printed(capsys, tmp_path) == printed(capsys, tmp_path, "--no-save") == stored


class Base:
    """As much of one as the monitor needs."""

    def __init__(self):
        self.alerts, self.logged, self.time_ms = {}, [], START

    def now_ms(self):
        return self.time_ms

    def status(self):
        return SimpleNamespace(overlap={}, now_ms=self.time_ms, alerts=())

    def report(self, kind, text):
        self.alerts[kind] = text

    def resolve(self, kind, text):
        self.alerts.pop(kind, None)

    def log(self, kind, text, camera=None):
        self.logged.append(text)


@pytest.fixture
def running(tmp_path, yard, monkeypatch):
    for name, value in ("_SCAN_S", 0.02), ("_TURN_S", 0.01), ("_RETRY_S", 0.02), ("BACKLOG_SHARE", 1):
        monkeypatch.setattr(monitor, name, value)
    base = Base()
    with Recorder(tmp_path, fresh=True) as recorder, closing(ActivityMonitor(tmp_path, base)) as activity:

        def arrive(some_seconds, crossings_s, *, live):
            for second in some_seconds:
                recorder.append(record := yard_record(1, second, crossings_s))
                base.time_ms = max(base.time_ms, record.times_ms[-1])
                if live:
                    activity.live.offer(YardDecoder(None).decode(record, ()))
            recorder.sync()
            activity.stored(START + 1000 * some_seconds[0])

        def events():
            page = activity.store.ask(queries.page, Reviewer(), EventFilter(), 9, oldest_first=True)
            return [seconds(event.start_ms, event.end_ms) for _, event in page]

        activity.start()
        yield SimpleNamespace(base=base, activity=activity, arrive=arrive, events=events)


def test_an_event_is_announced_while_it_lasts_and_backfill_takes_its_true_place(running):
    news, crossings_s = [], [2, 20, 38]
    running.activity.store.subscribe(news.append)
    running.arrive(range(4), crossings_s, live=True)
    eventually(lambda: news)
    assert news[0].change == "started" and running.activity.store.event(news[0].event).ongoing
    running.arrive(range(4, 10), crossings_s, live=True)
    running.arrive(range(39, 52), crossings_s, live=True)
    eventually(lambda: running.events() == [(2, 5), (39, 41)])
    for part in range(10, 21), range(21, 39):
        running.arrive(part, crossings_s, live=False)
    eventually(lambda: running.events() == [(2, 5), (20, 23), (38, 41)])
    eventually(lambda: not running.activity.pending_ms(lambda _: True))


def test_faults_raise_an_alert_and_lose_no_event(running, tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("basestation.activity.store.pictures.write", no_room)
        running.arrive(range(8), [2], live=True)
        running.base.time_ms += 60_000
        eventually(lambda: "No space" in running.base.alerts.get("activity", ""))
    eventually(lambda: running.events() == [(2, 5)] and not running.base.alerts)

    database = running.activity.store.database
    with database.transaction():
        (tmp_path / "junk").write_bytes(b"damaged" * 1000)
    with database._lock:
        database.close()
        (tmp_path / "junk").replace(database.folder / "events.sqlite")
    eventually(lambda: running.base.logged)
    eventually(lambda: running.events() == [(2, 5)])

    (database.folder / "settings.json").write_text("{")
    eventually(lambda: "without its zones" in running.base.alerts.get("activity", ""))
    with pytest.raises(ActivityStoreError, match="damaged"):
        running.activity.configure(1, DetectionSettings(sensitivity=9), "ada")
    assert running.activity.retention.current()[0].keep_ms is None


def test_a_late_sighting_merges_events_and_a_newer_format_is_left_alone(tmp_path):
    (tmp_path / "segments").mkdir()
    with closing(ActivityStore(tmp_path)) as store:
        news = []
        store.preferences.change(lambda _: {"cameras": {2: DetectionSettings(same_place=[1])}})
        for number, start_ms in (1, START), (2, START + 20_000):
            store.journal.save(sighting(number, 1, start_ms, start_ms + 2000), store.preferences.get())
        store.journal.set_kept(2, True)
        store.subscribe(news.append)
        store.journal.save(sighting(3, 2, START - 1000, START + 21_000), store.preferences.get())
        merged = store.event(2)
        assert (merged.id, merged.cameras, merged.kept, news[0].replaces) == (1, [1, 2], True, ((2, 1),))
    with closing(sqlite3.connect(tmp_path / "activity" / "events.sqlite")) as db:
        db.execute("PRAGMA user_version = 2")
    assert "newer Overhear" in run("activity", tmp_path)


def test_the_first_format_of_events_opens(tmp_path):
    (tmp_path / "segments").mkdir()
    shutil.copytree(FORMATS / "activity-v1", tmp_path / "activity")
    with closing(ActivityStore(tmp_path)) as store:
        event, preferences = store.event(2, Reviewer(None, "user:ada")), store.preferences.get()
        assert (event.id, event.start_ms, event.end_ms, event.cameras) == (1, START, START + 3000, [1, 2])
        assert (event.zones, event.labels, event.kept, event.seen) == (("Gate",), ("animal",), True, True)
        assert store.pictures(event.views[0])[0].startswith(b"\xff\xd8")
        assert store.ask(lambda db: list(queries.movements(db, 1, -1, 0, 2 * START))) == [
            (START, START + 999, 1)
        ]
        assert (preferences.of(1).zones[0].name, preferences.retention.event_days) == ("Gate", 30)


@pytest.mark.slow
def test_the_first_release_s_recordings_are_analysed_in_every_mode(tmp_path, capsys):
    shutil.copytree(FORMATS / "v1", tmp_path / "v1")
    folders = [found.parent for found in tmp_path.glob("**/segments")]
    assert folders
    for folder in folders:
        assert all(event["start_ms"] <= event["end_ms"] for event in printed(capsys, folder))
        with closing(ActivityMonitor(folder)) as activity:
            assert activity.pending_ms(lambda _: True) == 0


@pytest.mark.slow
def test_a_visitor_during_an_outage_of_a_real_base_appears_afterwards():
    (visit,) = real_time.outage(26)
    true_s, found_s = ([float(end) for end in visit[key].split("–")] for key in ("in_view_s", "events_s"))
    assert found_s == pytest.approx(true_s, abs=1.5) and visit["cameras"] == 2
