"""Compressed sensing: the format, the solver, side frames and the blind estimate."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

from basestation.modes.cs.quality import QualityEstimator, better_rate
from basestation.modes.cs.reconstruct import preview, reconstruct
from shared_proto.errors import MalformedError
from shared_proto.media.picture import from_planes, luma, planes, size_of
from shared_proto.modes.cs.encode import encode
from shared_proto.modes.cs.payload import unpack
from shared_proto.modes.cs.sampling import BLOCK, SIGNS, measure, pixel_order
from shared_proto.modes.distributed import MAX_RATE, MIN_RATE
from shared_proto.modes.shuffle import scatter
from tests.media import psnr
from tests.modes.distributed.rig import flat, scene_views

KEY, OWN = (view[0] for view in scene_views(2, 1, (192, 144)))


def test_the_shuffle_is_splitmix64():
    assert scatter(2, 1234567).tolist() == [6457827717110365317, 3203168211198807973]


def test_the_format_is_pinned():
    picture = (scatter(72 * 64, 9) >> np.uint64(56)).astype(np.uint8).reshape(72, 64)
    assert zlib.crc32(encode(picture, 0.3, probe=True, key_view=1)) == 1992077166


def test_sampling_is_orthogonal_and_nested():
    plane = luma(OWN)
    assert np.array_equal(SIGNS @ SIGNS.T, BLOCK * np.eye(BLOCK))
    everything = measure(plane, plane.size, 0)
    assert np.array_equal(measure(plane, 1000, 0), everything[:1000])
    pixels = SIGNS.T @ everything.reshape(BLOCK, -1) / BLOCK
    assert np.array_equal(pixels, plane.reshape(-1)[pixel_order(plane.size)])


def test_quality_and_bytes_rise_with_the_rate_in_every_plane():
    payloads = [encode(OWN, rate) for rate in (0.1, 0.3, 0.6)]
    pictures = [reconstruct(unpack(payload))[0] for payload in payloads]
    assert len(payloads[0]) < len(payloads[1]) < len(payloads[2]) < 0.6 * OWN.size
    for n, original in enumerate(planes(OWN)):
        errors = [np.var(planes(picture)[n].astype(float) - original) for picture in pictures]
        assert np.var(original) / 2 > errors[0] > errors[1] > errors[2]


@pytest.mark.parametrize("rate", [0.1, 0.3])
def test_lamps_in_the_dark_do_not_upset_the_solver(rate):
    night, rng = OWN // 6 + 10, np.random.default_rng(0)
    night[rng.integers(0, 144, 10), rng.integers(0, 192, 10)] = 255
    picture, evidence = reconstruct(unpack(encode(night, rate)))
    assert psnr(night, picture) > 32
    assert evidence.raw_psnr == pytest.approx(psnr(night, picture), abs=3)


def test_pure_noise_comes_back_at_the_full_rate():
    noise = np.random.default_rng(0).integers(0, 256, (96, 96), np.uint8)
    picture, evidence = reconstruct(unpack(encode(noise, MAX_RATE)))
    assert psnr(noise, picture) > 40 and evidence.raw_psnr > 40


def test_a_preview_is_rougher_but_recognisable():
    frame = unpack(encode(OWN, 0.3))
    assert 20 < psnr(OWN, preview(frame)) < psnr(OWN, reconstruct(frame)[0])


def test_the_key_view_helps_even_at_another_exposure():
    frame = unpack(encode(OWN, 0.2))
    alone, _ = reconstruct(frame)
    darker = from_planes((luma(KEY) * 0.8).astype(np.uint8), *planes(KEY)[1:])
    for key in (KEY, darker):
        joint, evidence = reconstruct(frame, key)
        assert evidence.joint and psnr(OWN, joint) > psnr(OWN, alone) + 1


@pytest.mark.parametrize("key", [from_planes(*(plane[::-1, ::-1] for plane in planes(KEY))), flat(192, 144)])
def test_a_useless_key_view_changes_nothing(key):
    frame = unpack(encode(OWN, 0.2))
    assert np.array_equal(reconstruct(frame, key)[0], reconstruct(frame)[0])


def test_a_lost_packet_only_means_fewer_measurements():
    payload = encode(OWN, 0.5)
    whole, holed = unpack(payload), unpack(payload[:3000] + bytes(1400) + payload[4400:])
    assert 0.7 < holed.received.mean() < 0.95
    for kept, sent in zip(holed.values, whole.values, strict=True):
        assert np.array_equal(kept[holed.received], sent[holed.received])
    fewer = replace(whole, received=np.arange(whole.header.slices) < holed.received.sum())
    assert psnr(OWN, reconstruct(holed)[0]) == pytest.approx(psnr(OWN, reconstruct(fewer)[0]), abs=0.7)


@pytest.mark.parametrize("rate", [MIN_RATE, MAX_RATE])
@pytest.mark.parametrize("size", [(32, 32), (50, 34), (400, 32)])
def test_flat_pictures_of_awkward_sizes_come_back(size, rate):
    for level in (0, 255):
        picture = flat(*size, level)
        decoded, evidence = reconstruct(unpack(encode(picture, rate, probe=True)), picture)
        assert size_of(decoded) == size and np.abs(decoded.astype(int) - picture).max() <= 1
        assert np.isfinite(QualityEstimator().estimate(evidence))


def test_the_blind_estimate_follows_the_truth_after_one_probe():
    gauge = QualityEstimator()
    for rate, probe in ((0.2, True), (0.2, False), (0.1, False), (0.3, False)):
        picture, evidence = reconstruct(unpack(encode(OWN, rate, probe=probe)), KEY)
        assert (evidence.offset is not None) == probe
        assert gauge.estimate(evidence) == pytest.approx(psnr(OWN, picture), rel=0.043)


def test_the_rate_moves_toward_the_target_and_rests_at_its_limits():
    assert better_rate(0.2, 34, 30) < 0.2 < better_rate(0.2, 27, 30)
    assert better_rate(0.2, 30.1, 30) is None
    assert better_rate(MAX_RATE, 20, 50) is None and better_rate(MIN_RATE, 50, 20) is None


def test_a_damaged_payload_names_its_fault():
    payload = encode(OWN, 0.1)
    with pytest.raises(MalformedError, match="not as many"):
        unpack(payload[:-1])
    with pytest.raises(MalformedError, match="newer Overhear"):
        unpack(b"\2" + payload[1:])
