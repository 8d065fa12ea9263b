"""What is activity and what is not, on pictures alone."""

import cv2
import numpy as np
import pytest

from basestation.activity.detection.detector import STILL_MS, MotionDetector
from basestation.activity.detection.sightings import SightingBuilder
from basestation.activity.settings import DetectionSettings
from overhear.bench.activity import accuracy
from tests.basestation.activity.yard import HEIGHT, WIDTH, ground, with_thing, yard_at

ROWS, COLUMNS = np.mgrid[:HEIGHT, :WIDTH].astype(np.float32)
LEFT, RIGHT = ([(a, 0), (b, 0), (b, 1), (a, 1)] for a, b in ((0, 0.5), (0.85, 1)))


def sightings(scene_at, seconds, step_ms=200, noise=1.5, **settings):
    chosen, random = DetectionSettings(**settings), np.random.default_rng(0)
    detector, builder = MotionDetector((WIDTH, HEIGHT), chosen), SightingBuilder(1, lambda: 1)
    grain, found = random.normal(0, noise, (8, HEIGHT, WIDTH)), []
    for time_ms in range(0, 1000 * seconds, step_ms):

        def plane(time_ms=time_ms):
            return (scene_at(time_ms / 1000) + grain[random.integers(8)]).clip(16, 235).astype(np.uint8)

        if detection := detector.see(time_ms, plane):
            picture = np.zeros((24, 16), np.uint8)
            found.append(builder.add(detection, picture.copy, round(1000 * chosen.quiet_s)))
    return list(filter(None, [*found, builder.close()]))


def times(*arguments, **settings):
    found = sightings(*arguments, **settings)
    return [time_ms / 1000 for each in found for time_ms in (each.start_ms, each.end_ms)]


def shaken(scene, time_s):
    x, y = np.random.default_rng(round(1000 * time_s)).uniform(-2.5, 2.5, 2)
    return cv2.remap(scene, COLUMNS + float(x), ROWS + float(y), cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT)


TROUBLES = {
    "exposure": lambda scene, t: scene * (1, 1.6, 0.6, 1.2, 0.8, 1)[int(t / 2)],
    "dusk": lambda scene, t: scene * max(0.5, 1 - t / 8),
    "night": lambda scene, t: scene if t < 3 else scene - ground() + ground(1),
    "cloud": lambda scene, t: scene * (1 - 0.5 * np.exp(-((COLUMNS - 15 * t) ** 2 + (ROWS - 40) ** 2) / 600)),
    "shake": shaken,
    "lamp": lambda scene, t: scene + 70 * ((COLUMNS > 100) & (ROWS < 30)) * (int(t) % 2),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_thousandth_of_the_picture_is_found_and_the_trouble_around_it_is_not(trouble):
    found = times(lambda t: TROUBLES[trouble](yard_at(t, [7]), t), 12)
    assert found == pytest.approx([7, 10], abs=0.6)


def test_four_seconds_of_quiet_end_an_event_unless_told_otherwise():
    assert times(lambda t: yard_at(t, [1, 7, 15]), 20) == pytest.approx([1, 10, 15, 18], abs=0.6)
    assert times(lambda t: yard_at(t, [1, 9]), 14, quiet_s=8) == pytest.approx([1, 12], abs=0.6)


def test_somebody_who_stands_still_is_one_event_and_something_left_behind_ends_when_it_stops():
    def visitor(t):
        walked = min(t - 1, 2) + max(0, t - 31)
        return with_thing(ground(), 10 + 30 * walked, 30, 12) if 0 <= walked <= 4 else ground()

    assert times(visitor, 36) == pytest.approx([1, 33], abs=0.7)
    (left,) = sightings(lambda t: visitor(min(t, 5)), STILL_MS // 1000 + 8, noise=0.3)
    assert left.end_ms == pytest.approx(3000, abs=700)


def test_what_was_there_at_the_start_leaves_no_lasting_ghost():
    detector, found = MotionDetector((WIDTH, HEIGHT), DetectionSettings()), []
    for step in range(40):
        scene = with_thing(ground(), 20 + 8 * step, 30, 10).astype(np.uint8)
        found.append(detector.see(200 * step, scene.copy))
    assert not list(filter(None, found))[-1].boxes


def test_zones_name_the_place_and_masks_and_sensitivity_hide_things():
    def crossing(t):
        return yard_at(t, [1])

    zones = [{"name": "Left", "points": LEFT}, {"name": "Far right", "points": RIGHT}]
    assert [each.zones for each in sightings(crossing, 6, zones=zones)] == [{"Left"}]
    assert times(crossing, 6, masks=[{"points": LEFT}]) == pytest.approx([2.8, 4], abs=0.5)
    assert times(crossing, 6, zones=zones[1:], zones_only=True) == []
    assert times(crossing, 6, sensitivity=1) == []


def test_a_camera_that_takes_a_picture_every_ten_seconds_finds_what_is_in_just_one():
    assert times(lambda t: with_thing(ground(), 50, side=8) if t == 40 else ground(), 90, 10_000) == [
        40,
        40.5,
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [(16, 16), (4096, 16), (18, 1000), (322, 242)])
def test_any_size_and_content_is_taken(size):
    detector, random = MotionDetector(size, DetectionSettings(sensitivity=100)), np.random.default_rng(0)
    for step in range(40):
        plane = (
            random.integers(0, 256, size[::-1], np.uint8) if step % 5 > 1 else np.zeros(size[::-1], np.uint8)
        )
        plane[: size[1] // 2, : step * size[0] // 40] = 255
        found = detector.see(1000 * step, plane.copy)
        assert all(0 <= edge <= 1 for box, _ in found.boxes for edge in box)


@pytest.mark.slow
def test_synthetic_trouble_after_coding():
    ours, *rivals = accuracy.trouble(450, seed=3)
    assert (ours["found"], ours["false_events"]) == (10, 0)
    assert all(rival["false_seconds"] > 10 * (1 + ours["false_seconds"]) for rival in rivals)
