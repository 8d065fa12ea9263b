"""No wrong clock, on any one machine, deletes video or moves the site for good."""

import random

import pytest

from basestation.clock.site_clock import SiteClock, SystemTime
from basestation.run_state import RunState
from basestation.status import ClockSource
from overhear.simulation.site import START
from tests.system.faults.simulated.test_outages import kinds, small

DAY_MS, NOW_MS = 86_400_000, 1_800_000_000_000
YEAR_MS, KEEP_MS = 365 * DAY_MS, 30 * DAY_MS


def reading(now, error_ms=0, synchronised=False, boot="first"):
    return SystemTime(NOW_MS + round(now * 1000) + error_ms, synchronised, boot)


def error_of(clock, now):
    return clock.site_ms(now) - NOW_MS - round(now * 1000)


def watch(clock, times, *wrong, **how):
    for now in times:
        clock.observe(reading(now, *wrong, **how), now)


@pytest.mark.parametrize("synchronised", [False, True])
@pytest.mark.parametrize("leap_ms", [YEAR_MS, -YEAR_MS])
def test_a_passing_leap_of_the_system_clock_moves_nothing(leap_ms, synchronised):
    clock = SiteClock.start(0, reading(0, 0, synchronised), [])
    watch(clock, range(1, 15), leap_ms, synchronised)
    assert clock.leap_ms == leap_ms and error_of(clock, 14) == 0
    assert clock.expiry_ms(KEEP_MS, 14) == NOW_MS + 14_000 - KEEP_MS
    watch(clock, range(15, 60), 0, synchronised)
    assert clock.leap_ms == 0 and error_of(clock, 60) == 0 and clock.take_step() is None


def test_a_small_correction_of_the_system_clock_is_followed_once_it_has_lasted():
    clock = SiteClock.start(0, reading(0, 90_000), [])
    watch(clock, range(1, 10))
    assert error_of(clock, 10) == 90_000
    watch(clock, range(10, 30))
    assert error_of(clock, 30) == 0 and clock.take_step() == -90_000


@pytest.mark.parametrize("error_ms", [YEAR_MS, -YEAR_MS])
def test_the_networks_first_word_is_taken_at_once(error_ms):
    clock = SiteClock.start(0, reading(0, error_ms), [])
    watch(clock, [1], 0, True)
    assert error_of(clock, 1) == 0 and clock.source is ClockSource.NETWORK


def test_a_start_with_the_clock_a_year_ahead_ages_nothing_and_the_next_start_undoes_it():
    saved = SiteClock.start(0, reading(0), []).saved(100)
    ahead = SiteClock.start(110, reading(110, YEAR_MS), [NOW_MS + 100_000], saved)
    assert ahead.expiry_ms(KEEP_MS, 120) == NOW_MS + 110_000 - KEEP_MS
    again = SiteClock.start(130, reading(130), [ahead.site_ms(124)], ahead.saved(124))
    assert error_of(again, 130) == 0 and again.expiry_ms(KEEP_MS, 130) <= NOW_MS + 130_000 - KEEP_MS


def test_retention_goes_on_after_a_step_ahead():
    clock = SiteClock.start(0, reading(0), [])
    clock.set(NOW_MS + YEAR_MS, 0)
    assert clock.expiry_ms(KEEP_MS, 10 * 86_400) == NOW_MS - 20 * DAY_MS
    assert clock.expiry_ms(KEEP_MS, 31 * 86_400) == NOW_MS + YEAR_MS + DAY_MS


def test_whatever_the_steps_no_video_expires_before_it_is_that_old():
    rng = random.Random(1)
    for _ in range(200):
        clock, now, recorded = SiteClock.start(0, reading(0), []), 0, []
        for _ in range(8):
            recorded.append((now, clock.site_ms(now)))
            now += rng.choice([1, 10, 40]) * 86_400
            clock.set(clock.site_ms(now) + rng.choice([1, 3, 100]) * DAY_MS, now)
            expiry_ms = clock.expiry_ms(KEEP_MS, now)
            assert all(time_ms >= expiry_ms for at, time_ms in recorded if (now - at) * 1000 < KEEP_MS)


def test_an_operator_who_confirms_the_system_clock_lets_the_time_off_count():
    clock = SiteClock.start(0, reading(0), [NOW_MS - 60 * DAY_MS])
    assert clock.expiry_ms(KEEP_MS, 0) == NOW_MS - 90 * DAY_MS
    clock.set(NOW_MS + 100, 0)
    assert clock.expiry_ms(KEEP_MS, 0) == NOW_MS - KEEP_MS


def test_a_recording_that_runs_ahead_is_an_alert_with_a_way_back():
    clock = SiteClock.start(0, reading(0), [NOW_MS + YEAR_MS])
    assert clock.lag_ms == YEAR_MS
    clock.set(None, 1)
    assert clock.lag_ms == 0 and error_of(clock, 1) == 0
    again = SiteClock.start(9, reading(9, boot="second"), [NOW_MS + YEAR_MS], clock.saved(5))
    assert error_of(again, 9) == 0


def test_the_operators_time_outlasts_a_restart_and_gives_way_to_the_network():
    clock = SiteClock.start(0, reading(0, -YEAR_MS), [])
    clock.set(NOW_MS + 1000, 1)
    saved = RunState.parse(RunState(clock.saved(2)).pack())
    again = SiteClock.start(9, reading(9, -YEAR_MS), [], saved.clock)
    assert error_of(again, 9) == 0 and again.trusted
    watch(again, [10], 3000, True)
    assert error_of(again, 10) == 3000


@pytest.mark.parametrize(
    ("synchronised", "same_boot", "now", "claim_ms", "moves"),
    [
        (False, False, 5, DAY_MS, True),
        (True, False, 5, DAY_MS, False),
        (False, True, 5, DAY_MS, False),
        (False, False, 3600, DAY_MS, False),
        (False, False, 5, 10 * YEAR_MS, False),
    ],
)
def test_a_camera_moves_only_a_base_that_has_just_woken_without_the_time(
    synchronised, same_boot, now, claim_ms, moves
):
    saved = SiteClock.start(-9, reading(-9, boot="first" if same_boot else "other"), []).saved(-5)
    clock = SiteClock.start(0, reading(0, 0, synchronised), [], saved)
    clock.claim(NOW_MS + claim_ms, now)
    assert (error_of(clock, now) != 0) == moves


def test_a_camera_that_has_been_on_site_time_cannot_move_it():
    rig = small()
    rig.run_until(2)
    rig.nodes[1].core.link._earliest = lambda recorded_ms, now: round(START * 1000) + DAY_MS
    rig.core.authenticator.rotate()
    rig.run_until(5)
    assert rig.core.clock.offset_ms == 0 and rig.live_after(4) < 1


def test_cameras_follow_the_operator_back_and_lose_nothing():
    rig = small(2)
    rig.run_until(1)
    rig.step_clock(365 * 86_400)
    rig.run_until(3)
    rig.step_clock(-365 * 86_400)
    rig.run_until(6)
    rig.finish()
    assert not rig.missing() and "offline" not in kinds(rig) and rig.live_after(3) < 1
    for frames in rig.recorded().values():
        assert all(abs(ms / 1000 - START - time) < 0.05 for time, ms in frames if time > 3.5)
    assert all(camera.stored.last_frame_ms < (START + 10) * 1000 for camera in rig.core.cameras.values())
