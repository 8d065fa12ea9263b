"""What a source says about how to show its pictures is honoured, or draws a warning."""

import io
import struct
import zlib
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from PIL import Image, ImageCms

from node_agent.capture import open_source
from shared_proto.media.picture import from_planes, luma, planes
from tests.media import moving_pictures, write_video

GREEN = (32, 192, 64)
WEIGHTS = {1: (0.2126, 0.0722), 6: (0.299, 0.114), 7: (0.212, 0.087), 9: (0.2627, 0.0593)}
# From linear BT.709 to BT.2020, as BT.2087 gives it.
TO_2020 = np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]])


def pictures(path, **options):
    return [capture.picture for capture in open_source(str(path), **options).frames()]


def shown(picture, x=8, y=8):
    return cv2.cvtColor(picture, cv2.COLOR_YUV2RGB_I420)[y, x].tolist()


def flat(rgb, matrix, size=(32, 32), full=False):
    """A picture of one colour, given from 0 to 1."""
    (kr, kb), (r, g, b) = WEIGHTS[matrix], rgb
    y = kr * r + (1 - kr - kb) * g + kb * b
    black, white, span = (0, 255, 127.5) if full else (16, 219, 112)
    levels = black + white * y, 128 + span * (b - y) / (1 - kb), 128 + span * (r - y) / (1 - kr)
    shapes = [(size[1] >> shift, size[0] >> shift) for shift in (0, 1, 1)]
    return from_planes(*(np.full(s, round(v), np.uint8) for s, v in zip(shapes, levels, strict=True)))


def h264(path, frames, params="", **keywords):
    options = {"qp": "1", "preset": "ultrafast", "x264-params": params}
    return write_video(path, frames, 25, "libx264", options=options, **keywords)


@pytest.mark.parametrize(
    ("matrix", "name"), [(1, "bt709"), (6, "bt470bg"), (7, "smpte240m"), (9, "bt2020nc")]
)
@pytest.mark.parametrize("full", [False, True])
def test_every_matrix_and_range_gives_the_same_colour(tmp_path, caplog, matrix, name, full):
    picture = flat(np.divide(GREEN, 255), matrix, full=full)
    path = h264(tmp_path / "a.h264", [picture], f"colormatrix={name}:fullrange={'on' if full else 'off'}")
    assert shown(pictures(path)[0]) == pytest.approx(GREEN, abs=3)
    assert not caplog.text


@pytest.mark.parametrize(("height", "matrix"), [(718, 6), (720, 1)])
def test_untagged_video_is_read_as_players_read_it(tmp_path, height, matrix):
    path = write_video(tmp_path / "a.mkv", [flat(np.divide(GREEN, 255), matrix, (32, height))])
    assert shown(pictures(path)[0]) == pytest.approx(GREEN, abs=3)


def test_a_change_of_matrix_midway_is_followed(tmp_path):
    parts = [
        h264(
            tmp_path / "part.h264", [flat(np.divide(GREEN, 255), matrix)] * 2, f"colormatrix={name}"
        ).read_bytes()
        for matrix, name in ((6, "smpte170m"), (1, "bt709"))
    ]
    (tmp_path / "a.h264").write_bytes(b"".join(parts))
    assert [shown(p) for p in pictures(tmp_path / "a.h264")] == [pytest.approx(GREEN, abs=3)] * 4


def pq(light):
    power = (light * 203 / 10_000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(light):
    display = light * 203 / 1000
    scene = display * (display @ (0.2627, 0.6780, 0.0593)) ** (-1 / 6)
    upper = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-6)) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)


@pytest.mark.parametrize(
    ("transfer", "curve", "warning"),
    [("bt709", lambda light: light ** (1 / 2.4), ""), ("smpte2084", pq, "PQ"), ("arib-std-b67", hlg, "HLG")],
)
def test_wide_gamut_and_hdr_keep_their_colour_and_their_highlights(
    tmp_path, caplog, transfer, curve, warning
):
    colour = (110, 180, 90)
    lights = [TO_2020 @ np.divide(colour, 255) ** 2.4, *(np.full(3, x) for x in ((1, 3) if warning else ()))]
    params = f"colormatrix=bt2020nc:colorprim=bt2020:transfer={transfer}"
    first, *whites = pictures(h264(tmp_path / "a.h264", [flat(curve(light), 9) for light in lights], params))
    assert shown(first) == pytest.approx(colour, abs=6)
    assert caplog.text.count(f"HDR ({warning}") == bool(warning)
    if whites:
        assert 220 < shown(whites[0])[0] < shown(whites[1])[0] - 10


@pytest.mark.parametrize(
    ("params", "warning"),
    [
        ("colormatrix=YCgCo:fullrange=on", "matrix"),
        ("colorprim=film", "primaries"),
        ("transfer=log100", "transfer"),
        ("frame-packing=3", "stereoscopic"),
        ("sar=10/1", "aspect ratio"),
    ],
)
def test_what_cannot_be_honoured_is_said_once(tmp_path, caplog, params, warning):
    assert len(pictures(h264(tmp_path / "a.h264", moving_pictures(3), params))) == 3
    assert [warning in message for message in caplog.messages] == [True]


def with_matrix(path, a, b, c, d):
    data = bytearray(path.read_bytes())
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, *(round(x * 65536) for x in (a, b, 0, c, d)))
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    ("sar", "turned", "size"), [("2/1", False, (192, 64)), ("8/9", False, (86, 64)), ("2/1", True, (64, 192))]
)
def test_pixels_become_square(tmp_path, sar, turned, size):
    path = h264(tmp_path / "a.mp4", [flat((1, 1, 1), 6, (96, 64))], f"sar={sar}")
    (picture,) = pictures(with_matrix(path, 0, 1, -1, 0) if turned else path)
    assert luma(picture).shape[::-1] == size
    assert luma(picture).min() > 230  # no bars


def test_the_containers_aspect_ratio_outranks_the_streams(tmp_path):
    path = h264(tmp_path / "a.mp4", moving_pictures(1), tags={"sample_aspect_ratio": Fraction(2)})
    data = bytearray(path.read_bytes())
    struct.pack_into(">2I", data, data.rindex(b"pasp") + 4, 3, 2)
    path.write_bytes(data)
    assert open_source(str(path)).width == 144


def test_a_slanted_rotation_draws_a_warning(tmp_path, caplog):
    pictures(with_matrix(h264(tmp_path / "a.mp4", moving_pictures(1)), 0.87, 0.5, -0.5, 0.87))
    assert "quarter turn" in caplog.text


@pytest.mark.skipif(int(av.__version__.split(".")[0]) < 19, reason="PyAV does not give a container's crop")
def test_the_containers_crop_is_applied(tmp_path):
    (original,) = moving_pictures(1)
    path = write_video(
        tmp_path / "a.mov",
        [original],
        25,
        "libx264",
        options={"qp": "0"},
        tags={"sample_aspect_ratio": Fraction(1)},
    )
    data = bytearray(path.read_bytes())
    aperture = struct.pack(">I4s8i", 40, b"clap", 64, 1, 32, 1, 0, 1, 0, 1)
    at = data.rindex(b"pasp") - 4
    data[at:at] = aperture
    for box in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        start = data.rindex(box, 0, at) - 4
        struct.pack_into(">I", data, start, struct.unpack_from(">I", data, start)[0] + len(aperture))
    path.write_bytes(data)
    assert np.array_equal(luma(pictures(path)[0]), luma(original)[16:48, 16:80])


def test_interlaced_video_shows_no_combing(tmp_path):
    frames = [flat((0, 0, 0), 6, (128, 64)) for _ in range(5)]
    for index, frame in enumerate(frames):
        for field in (0, 1):
            left = 8 * (2 * index + field)
            luma(frame)[field::2, left : left + 24] = 235
    captures = list(open_source(str(h264(tmp_path / "a.mkv", frames, "tff=1"))).frames())
    assert [capture.time_us for capture in captures] == list(range(0, 200_000, 40_000))
    middle = luma(captures[2].picture).astype(int)
    assert np.abs(np.diff(middle[4:-4], axis=0)).max() < 20
    assert middle[32, 42:54].min() > 200


def half_transparent():
    rgba = np.full((32, 48, 4), (*GREEN, 255), np.uint8)
    rgba[:, 16:32, 3], rgba[:, 32:, 3] = 128, 0
    return rgba


@pytest.mark.parametrize("name", ["a.mov", "a.png", "a.tiff", "a.webp"])
def test_transparency_is_shown_over_black(tmp_path, caplog, name):
    if name == "a.mov":
        frame = av.VideoFrame.from_ndarray(half_transparent(), format="rgba")
        write_video(tmp_path / name, [frame], codec="png", pix_fmt="rgba")
    else:
        Image.fromarray(half_transparent()).save(tmp_path / name, lossless=True, exact=True)
    (picture,) = pictures(tmp_path / name)
    for x, share in ((8, 1), (24, 0.5), (40, 0)):
        assert shown(picture, x) == pytest.approx(np.multiply(GREEN, share), abs=3)
    assert "transparent" in caplog.text


def srgb_profile():
    return ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tiff", ".webp"])
def test_an_images_profile_is_applied(tmp_path, caplog, suffix):
    swapped = srgb_profile().replace(b"rXYZ", b"....").replace(b"gXYZ", b"rXYZ").replace(b"....", b"gXYZ")
    image = Image.new("RGB", (32, 32), GREEN)
    for name, profile in (
        ("none", None),
        ("srgb", srgb_profile()),
        ("swapped", swapped),
        ("bad", b"x" * 200),
    ):
        image.save(tmp_path / f"{name}{suffix}", icc_profile=profile, quality=100, lossless=True)
    assert shown(pictures(tmp_path / f"swapped{suffix}")[0]) == pytest.approx((192, 32, 64), abs=4)
    assert np.array_equal(pictures(tmp_path / f"srgb{suffix}"), pictures(tmp_path / f"none{suffix}"))
    assert not caplog.text
    assert shown(pictures(tmp_path / f"bad{suffix}")[0]) == pytest.approx(GREEN, abs=4)
    assert "profile is damaged" in caplog.text


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tiff", ".webp"])
@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
def test_exif_orientation_is_applied_once(tmp_path, suffix, mode):
    samples = np.full((32, 64, 4), 254, np.uint8)
    samples[:, 32:, :3] = 0
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(samples).convert("RGB" if suffix == ".jpg" else mode).save(
        tmp_path / f"a{suffix}", exif=exif
    )
    (picture,) = pictures(tmp_path / f"a{suffix}")
    assert luma(picture).shape == (64, 32)
    assert picture[[8, 56], 16].tolist() == pytest.approx([234, 16], abs=3)


@pytest.mark.parametrize(
    ("kind", "content", "warning"),
    [
        (b"cICP", bytes([9, 16, 0, 1]), "HDR (PQ)"),
        (b"gAMA", struct.pack(">I", 100_000), "gamma"),
        (b"pHYs", struct.pack(">IIB", 2, 1, 0), "not square"),
    ],
)
def test_a_pngs_other_chunks_are_noticed(tmp_path, caplog, kind, content, warning):
    Image.new("RGB", (32, 32), GREEN).save(file := io.BytesIO(), "PNG")
    chunk = struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))
    (tmp_path / "a.png").write_bytes(file.getvalue()[:33] + chunk + file.getvalue()[33:])
    pictures(tmp_path / "a.png")
    assert warning in caplog.text


def test_further_pages_and_16_bits(tmp_path, caplog):
    pages = [np.full((32, 32), level, np.uint16) for level in (0x8080, 0)]
    cv2.imwritemulti(str(tmp_path / "a.tiff"), pages)
    (picture,) = pictures(tmp_path / "a.tiff")
    assert [plane[0, 0] for plane in planes(picture)] == [126, 128, 128]
    assert "only the first" in caplog.text
