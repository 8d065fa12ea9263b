from datetime import datetime

import pytest

from basestation.activity.events import ActivityEvent, CameraView, Glimpse
from basestation.outputs.notifications import rules
from basestation.outputs.notifications.rules import Ledger
from basestation.outputs.notifications.settings import Locale, Subscription

BERLIN = Locale(time_zone="Europe/Berlin")
NOON = 1_782_900_000  # in Berlin, on 1 July 2026


def event(start_s, end_s, cameras=(1,), zones=(), labels=()):
    times = 1000 * (NOON + start_s), 1000 * (NOON + end_s)
    views = tuple(CameraView(camera, *times, 1, Glimpse(0, (0, 0, 1, 1)), ()) for camera in cameras)
    return ActivityEvent(1, *times, False, False, False, zones, labels, views, 1)


def told(events, since_s=-(10**6), **wants):
    ledger, wants, found = Ledger(since_ms=1000 * (NOON + since_s)), Subscription(name="A", **wants), []
    for each in events:
        found.append(rules.wants_event(wants, ledger, BERLIN, each, 1000 * NOON))
        if found[-1]:
            ledger.note_event(each)
    return found


def test_an_event_is_told_once_however_it_grows_or_is_analysed_again():
    events = [event(0, 1), event(0, 900), event(-2, 900, (1, 2)), event(905, 906)]
    assert told(events, cooldown_s=0) == [True, False, False, True]


def test_a_cool_down_is_each_cameras_own_and_hides_nothing_that_outlasts_it():
    events = [event(0, 1), event(30, 31), event(30, 31, (2,)), event(50, 60), event(50, 62), event(50, 300)]
    assert told(events) == [True, False, True, False, True, False]


def test_late_video_is_judged_by_its_own_time():
    assert told([event(0, 1), event(-30, -29), event(-600, -599), event(-580, -579)]) == [
        True,
        False,
        True,
        False,
    ]
    assert told([event(-90_000, -89_999)]) == told([event(-20, -10)], since_s=0) == [False]


def test_every_filter_must_pass():
    marks = [((), ()), (("Gate",), ()), ((), ("person",)), (("Gate", "Lane"), ("animal", "person"))]
    events = [event(0, 1, (1,), *each) for each in marks]
    assert told(events, zones=["Gate", "Door"], labels=["person"]) == [False, False, False, True]
    assert told(events[:1], enabled=False) == told(events[:1], activity=False) == [False]


def test_an_event_that_outlasts_quiet_hours_is_told():
    assert told([event(-60, -1), event(-60, 0)], quiet={"start": "08:00", "end": "12:00"}) == [False, True]


@pytest.mark.parametrize(
    ("utc", "quiet"),
    [
        ("01-10T20:59", False),
        ("01-10T21:00", True),
        ("07-10T20:00", True),
        ("03-28T05:29", True),
        ("03-29T04:29", True),  # the night that summer time begins
        ("03-29T04:30", False),
    ],
)
def test_quiet_hours_pass_midnight_in_the_sites_zone(utc, quiet):
    wants = Subscription(name="A", quiet={"start": "22:00", "end": "06:30"})
    assert rules.is_quiet(wants, BERLIN, 1000 * datetime.fromisoformat(f"2026-{utc}Z").timestamp()) == quiet
