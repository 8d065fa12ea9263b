import concurrent.futures
import sys
from collections import deque
from fractions import Fraction
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from node_agent.capture.live import picamera
from node_agent.capture.live.picamera import PiCameraSource
from node_agent.encoders.hardware.selftest import trial_pictures
from overhear.camera import open_camera
from overhear.config.node import CameraSection
from shared_proto.errors import OverhearError
from shared_proto.media.picture import planes

LINE_US = 19


class Module:
    """A sensor with its own crystal, whose controls act some frames late, behind picamera2's interface."""

    sensor_resolution = (3280, 2464)

    def __init__(self):
        self.cameras, self.hangs, self.log = [{"Num": 0}], 0, []
        self.exposed_ns, self.delay, self.crystal = 5_020_000_000, 9, 1.00008

    def global_camera_info(self):
        return self.cameras

    def __call__(self, index):
        self.log.append("open")
        self.camera_controls = dict.fromkeys(("ExposureTime", "AnalogueGain"), (0, 1, 0))
        self.camera_controls["FrameDurationLimits"] = (20_000, 1_000_000, 33_333)
        return self

    def create_video_configuration(self, **config):
        assert config.keys() <= {"main", "sensor", "transform", "colour_space", "controls"}
        return config

    def configure(self, config):
        assert (config["main"]["format"], config["colour_space"]) == ("YUV420", "170M")
        self.config, self.controls = config, dict(config["controls"])
        self.pipeline = deque([self.controls["FrameDurationLimits"]] * self.delay)
        width, height = config["main"]["size"]
        (self.picture,), stride = trial_pictures(width, height, 1), -(-width // 64) * 64
        padded = [
            np.pad(plane, ((0, 0), (0, (stride >> shift) - plane.shape[1])))
            for plane, shift in zip(planes(self.picture), (0, 1, 1), strict=True)
        ]
        self.array = np.concatenate([plane.ravel() for plane in padded]).reshape(-1, stride)

    def camera_configuration(self):
        return self.config

    def set_controls(self, controls):
        if not controls.keys() <= self.camera_controls.keys():
            raise RuntimeError("Control is not advertised by libcamera")
        self.controls |= controls

    def capture_request(self, wait):
        assert "release" in self.log[-1:] or self.log[-1] == "start"
        if self.hangs:
            self.hangs -= 1
            raise concurrent.futures.TimeoutError
        self.pipeline.append(self.controls["FrameDurationLimits"])
        shortest, longest = self.pipeline.popleft()
        assert shortest == longest
        self.exposed_ns += round(shortest // LINE_US * LINE_US * self.crystal * 1000)
        exposure = {"ExposureTime": self.exposed_ns % 9973, "AnalogueGain": 2.0, "ColourGains": (1, 1)}
        self.log.append("capture")
        return SimpleNamespace(
            make_array=lambda name: self.array,
            get_metadata=lambda: {"SensorTimestamp": self.exposed_ns, **exposure},
            release=lambda: self.log.append("release"),
        )

    def __getattr__(self, name):
        assert name in ("start", "stop", "close", "cancel_all_and_flush")
        return lambda: self.log.append(name)


@pytest.fixture
def module(monkeypatch):
    module = Module()
    monkeypatch.setitem(sys.modules, "picamera2", SimpleNamespace(Picamera2=module))
    libcamera = SimpleNamespace(ColorSpace=SimpleNamespace(Smpte170m=lambda: "170M"), Transform=dict)
    monkeypatch.setitem(sys.modules, "libcamera", libcamera)
    monkeypatch.setattr(picamera, "RETRY_S", 0)
    return module


@pytest.mark.parametrize("size", [(128, 72), (80, 50)])
def test_padding_is_removed_and_times_are_the_sensors(module, size):
    source = PiCameraSource(0, size, Fraction(10))
    first, second = islice(source.frames(), 2)
    assert np.array_equal(first.picture, module.picture)
    assert (first.time_us, source.origin_us + second.time_us) == (0, module.exposed_ns // 1000)


def test_another_colour_space_than_was_asked_for_draws_a_warning(module, monkeypatch, caplog):
    PiCameraSource(0, (64, 32), None).close()
    assert not caplog.text
    monkeypatch.setattr(module, "camera_configuration", lambda: module.config | {"colour_space": "sYCC"})
    PiCameraSource(0, (64, 32), None).close()
    assert "it gives sYCC" in caplog.text


@pytest.mark.parametrize(("delay", "rate", "offset_us"), [(3, 15, 0), (9, 15, 31_000), (18, 30, 123_456_789)])
def test_capture_settles_on_the_shared_grid(module, delay, rate, offset_us):
    module.delay = delay
    source = PiCameraSource(0, (64, 32), Fraction(rate))
    source.grid_offset_us = offset_us
    period = 1e6 / rate
    captures = list(islice(source.frames(), 500))[-100:]
    errors = [
        (source.origin_us + each.time_us + offset_us + period / 2) % period - period / 2 for each in captures
    ]
    assert max(map(abs, errors)) < 500  # the base's clock is known to a millisecond
    assert source.skew_us == pytest.approx(errors[-1], abs=2)


@pytest.mark.parametrize(
    ("size", "rate", "sensor"),
    [((640, 360), 15, {"output_size": (1640, 1232)}), ((1920, 64), 15, {}), ((640, 360), 50, {})],
)
def test_the_whole_sensor_is_used_where_it_gives_the_size_and_the_rate(module, size, rate, sensor):
    PiCameraSource(0, size, Fraction(rate))
    assert module.config["sensor"] == sensor


@pytest.mark.parametrize("upside_down", [False, True])
def test_the_sensor_turns_the_picture(module, upside_down):
    open_camera(CameraSection(width=64, height=32, upside_down=upside_down))
    assert module.config["transform"] == {"hflip": upside_down, "vflip": upside_down}


def test_exposure_is_locked_once_settled_and_stays_so_after_a_recovery(module):
    frames = PiCameraSource(0, (64, 32), Fraction(5), lock_exposure=True).frames()
    list(islice(frames, 5))
    assert "ExposureTime" not in module.controls
    list(islice(frames, 10))
    locked = module.controls["ExposureTime"]
    module.hangs = 1
    list(islice(frames, 10))
    assert module.controls["ExposureTime"] == locked


def test_a_hung_camera_is_reopened_and_then_given_up(module):
    frames = PiCameraSource(0, (64, 32), None).frames()
    before = next(frames)
    module.hangs, module.log[:] = 1, ["start"]
    assert next(frames).time_us > before.time_us
    assert module.log[1:6] == ["cancel_all_and_flush", "stop", "close", "open", "start"]
    module.hangs = 99
    with pytest.raises(OverhearError, match="sends no frames"):
        next(frames)
    assert module.log[-1] == "close"


def test_closing_ends_the_frames(module):
    source = PiCameraSource(0, (64, 32), None)
    frames = source.frames()
    next(frames)
    source.close()
    assert list(frames) == []


def test_what_cannot_work_is_named_at_once(module, monkeypatch):
    with pytest.raises(OverhearError, match=r"1 to 50\.0 frames/s, not 60"):
        PiCameraSource(0, (64, 32), Fraction(60))
    assert module.log[-1] == "close"
    module.cameras = []
    with pytest.raises(OverhearError, match="ribbon"):
        PiCameraSource(0, None, None)
    monkeypatch.setitem(sys.modules, "picamera2", None)
    with pytest.raises(OverhearError, match="python3-picamera2"):
        PiCameraSource(0, None, None)
