"""Events outlive the video around them, and stay decodable although they depend on that."""

from contextlib import closing
from fractions import Fraction

import pytest

from basestation.activity.events import EventFilter, Reviewer
from basestation.activity.retention import DAY_MS, PADDING_MS, RetentionPolicy
from basestation.activity.settings import RetentionDays
from basestation.activity.store import queries
from basestation.activity.store.archive import ActivityStore
from basestation.recording import Recorder, Recording
from basestation.recording.store import index, segments
from basestation.recording.verify import verify
from basestation.recording.writing import thinning
from basestation.recording.writing.retention import Limits
from overhear.commands.recordings.activity import find_events
from overhear.scene import SceneSource
from overhear.simulation.site import Scenario, SimulatedSite
from shared_proto.errors import OverhearError
from tests.basestation.activity.yard import sighting
from tests.basestation.recording.toy_recordings import START, TOY, played, row_of_cameras, store

SECONDS = 60
EVENTS = {1: (3, 12, 14), 2: (2, 40, 41)}  # camera, and from and to in seconds


class Site:
    """Three cameras in a chain of predictions, which never send a second key frame."""

    def __init__(self, folder, recorder, recording, events):
        self.folder, self.recorder, self.recording, self.events = folder, recorder, recording, events
        self.truth = store(recorder, row_of_cameras(5 * SECONDS), lambda record: record.id.sequence % 40 == 0)
        recorder.set_camera(1, "one")
        for number, (camera, *times) in EVENTS.items():
            seen = sighting(number, camera, *(START + 1000 * at for at in times))
            events.journal.save(seen, events.preferences.get())
        for camera in 1, 2, 3:
            events.journal.mark_analysed(camera, START, START + 1000 * SECONDS)
        events.preferences.change(lambda _: {"retention": RetentionDays(keep_days=1, event_days=10)})
        self.policy = RetentionPolicy(recording, events, Limits())

    def expire(self, days):
        limits, protection = self.policy.current()
        self.recorder.expire(START + round(days * DAY_MS), *limits, protection)

    def holds_just(self, *events):
        """Besides the last seconds, which lie in the open segment."""
        shown = {c: [f for f in own if f[0] < START + 50_000] for c, own in played(self.folder).items()}
        for camera, start_s, end_s in map(EVENTS.get, events):
            start_ms, end_ms = START + 1000 * start_s - PADDING_MS, START + 1000 * end_s + PADDING_MS + 100
            assert shown.pop(camera) == [
                frame for frame in self.truth[camera] if start_ms <= frame[0] <= end_ms
            ]
        return not any(shown.values())

    def listed(self):
        return sorted(self.events.ask(queries.ids, Reviewer(), EventFilter()))


@pytest.fixture
def site(tmp_path):
    with (
        Recorder(tmp_path, fresh=True, segment_bytes=30_000) as recorder,
        Recording(tmp_path, TOY) as recording,
        closing(ActivityStore(tmp_path)) as events,
    ):
        yield Site(tmp_path, recorder, recording, events)


def test_everything_goes_first_then_events_and_kept_ones_never(site):
    site.events.journal.set_kept(1, True)
    site.expire(2)
    assert site.holds_just(1, 2)
    numbers = segments.numbers_in(site.folder)
    site.expire(3)
    assert segments.numbers_in(site.folder) == numbers  # nothing is copied again
    site.expire(11)
    site.policy.tidy(START + 11 * DAY_MS, 0)
    assert site.holds_just(1) and site.listed() == [1]
    assert len(list(site.folder.rglob("*.zip"))) == 1
    assert verify(site.folder).sound
    site.recorder.close()
    index.remove(site.folder)
    assert site.holds_just(1)


def test_a_lack_of_room_takes_all_but_kept_events_until_they_are_released(site):
    site.events.journal.set_kept(2, True)
    site.policy.file_limits = Limits(max_bytes=200_000)
    site.events.close()
    (site.folder / "activity" / "events.sqlite").write_bytes(b"damaged" * 1000)
    for _ in range(2):
        site.recorder.expire(START + DAY_MS // 2, None, 1 << 16, None, site.policy.current()[1])
    assert site.holds_just(2)
    site.events.journal.save(sighting(5, 2, START + 40_000, START + 41_000), site.events.preferences.get())
    assert site.events.event(5).kept  # as when it is found again
    site.events.journal.set_kept(5, False)
    site.recorder.expire(START + DAY_MS // 2, None, 1 << 16, None, site.policy.current()[1])
    assert site.holds_just()


def test_video_that_is_not_analysed_yet_waits_and_a_failed_copy_costs_nothing(site, monkeypatch):
    def no_room(*_):
        raise OSError(28, "No space left on device")

    site.events.journal.mark_unanalysed(1, [(START + 25_000, START + 26_000)])
    with monkeypatch.context() as patch:
        patch.setattr(thinning, "entries", no_room)
        site.expire(2)
    site.expire(2.1)
    monkeypatch.setitem(EVENTS, 3, (1, 25, 26))
    assert site.holds_just(1, 2, 3)


def test_the_forecast_counts_what_events_depend_on(site):
    rate = site.policy.forecast(RetentionDays()).bytes_per_day
    size = site.recording.size_bytes()
    assert rate == pytest.approx(size * 86_400 / SECONDS, rel=0.02)
    site.policy.file_limits = Limits(max_bytes=3 * rate)
    short = site.policy.forecast(RetentionDays(keep_days=5))
    assert (round(short.days_everything), round(short.days_events), short.fits) == (3, 3, False)
    mixed = site.policy.forecast(RetentionDays(keep_days=2, event_days=100))
    assert mixed.event_share == pytest.approx((12 + 11 + 2 * 5) / 180, abs=0.02)
    assert mixed.days_events == pytest.approx(2 + 1 / mixed.event_share, rel=0.01)
    before = site.recording.overhead()
    site.expire(2)
    assert site.recording.overhead() == pytest.approx(before, rel=0.1)
    site.policy.file_limits = Limits(max_bytes=20_000)
    with pytest.raises(OverhearError, match="half of the room"):
        site.policy.check_room(site.events.event(1))


@pytest.mark.slow
def test_a_kept_event_in_really_coded_video_decodes_as_before(tmp_path):
    sources = {f"cam{n}": SceneSource(n, 2, (256, 144), Fraction(10), 400, quiet=True) for n in (0, 1)}
    with SimulatedSite(sources, tmp_path, Scenario()) as simulated:
        simulated.run()
    car, runner = find_events(tmp_path, save=True)
    assert car.cameras == runner.cameras == [1, 2]

    def frames(recording):
        return [
            (*at, picture.tobytes())
            for *at, picture in recording.frames_of([1, 2], runner.start_ms, runner.end_ms)
        ]

    with (
        Recorder(tmp_path, fresh=False) as recorder,
        Recording(tmp_path) as recording,
        closing(ActivityStore(tmp_path)) as events,
    ):
        before = frames(recording)
        events.journal.set_kept(runner.id, True)
        limits, protection = RetentionPolicy(recording, events, Limits(DAY_MS)).current()
        recorder.expire(runner.end_ms + 2 * DAY_MS, *limits, protection)
        assert not list(recording.frame_times(1, car.start_ms, car.end_ms))
        assert frames(recording) == before
    assert verify(tmp_path, decode=True).sound
