import gzip
import json

import pytest
from scapy.layers.dot11 import RadioTap
from scapy.layers.l2 import Ether
from scapy.utils import PcapNgWriter, wrpcap

from overhear.commands.survey.inspect import inspect
from overhear.simulation.pcap import PcapWriter
from overhear.survey.inspection import inspect_capture, inspect_frames
from shared_proto.errors import OverhearError
from shared_proto.radio.dot11 import build_udp
from tests.shared_proto.test_dot11 import BASE, CAPTURES, NODE, PEER, READABLE, UNREADABLE, needs_captures


def sent(source, sequences, destination=BASE, signal=-45):
    return [
        build_udp(b"x", source=source, destination=destination, bssid=BASE.mac, sequence=n, signal_dbm=signal)
        for n in sequences
    ]


def inspected(frames):
    return inspect_frames((frame, True) for frame in frames)


@pytest.mark.parametrize(
    ("sequences", "loss"),
    [
        (range(4090, 4110), 0),  # across the wrap
        ([0, 1, 1, 4, 2, 3, 2], 0),  # retries, some of them late
        ([5, 4, 6, 7], 0),  # a retry from before the capture began
        ([0, 1, 3, 4, 5, 6, 8, 9], 0.2),
        ([0, 1, 2, 2000, 2001], 0),  # a pause
    ],
)
def test_loss_comes_from_gaps_in_the_numbering(sequences, loss):
    (station,) = inspected(sent(NODE, sequences)).stations
    assert station.loss == loss


def test_each_station_is_reported_and_a_poor_one_is_named():
    result = inspected(sent(NODE, range(9)) + sent(PEER, range(0, 9, 2), signal=-88) + sent(BASE, [0], NODE))
    assert [(each.role, each.udp, each.signal_dbm) for each in result.stations] == [
        ("station", 9, -45),
        ("station", 5, -88),
        ("access point", 1, -45),
    ]
    assert result.can_overhear
    assert PEER.mac.hex(":") in result.verdict
    assert NODE.mac.hex(":") not in result.verdict


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([], "no frames"),
        ([UNREADABLE["management"], UNREADABLE["bad fcs"], b"junk"], "no data frames"),
        ([UNREADABLE["protected"]] * 3 + [UNREADABLE["tcp"]], "encrypted, so cameras cannot overhear"),
        (sent(BASE, range(3), NODE), "no other station"),
        (sent(NODE, range(0, 30, 3)), "missed"),
    ],
)
def test_verdicts_against_overhearing(frames, words):
    result = inspected(frames)
    assert not result.can_overhear
    assert words in result.verdict


def test_pcap_pcapng_and_gzip_give_the_same_answer(tmp_path, capsys):
    frames = [READABLE["ht control"], UNREADABLE["protected"], UNREADABLE["bad fcs"]]
    with PcapWriter(tmp_path / "a.pcap") as old, PcapNgWriter(str(tmp_path / "a.pcapng")) as new:
        for frame in frames:
            old.write(0, frame)
            new.write(RadioTap(frame))
    (tmp_path / "a.gz").write_bytes(gzip.compress((tmp_path / "a.pcap").read_bytes()))
    for name in ("a.pcap", "a.pcapng", "a.gz"):
        inspect(tmp_path / name, as_json=True)
        result = json.loads(capsys.readouterr().out)
        assert [result[key] for key in ("frames", "udp", "protected", "damaged")] == [3, 1, 1, 1]
    inspect(tmp_path / "a.pcap")
    assert NODE.mac.hex(":") in capsys.readouterr().out


def test_unusable_files_are_refused_with_the_cause(tmp_path):
    wrpcap(str(tmp_path / "wired"), Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02"))
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("not a capture at all, just some words")
    causes = {"wired": "monitor interface", "empty": "not a pcap", "text": "not a pcap", "absent": "No such"}
    for name, cause in causes.items():
        with pytest.raises(OverhearError, match=cause):
            inspect_capture(tmp_path / name)


@needs_captures
@pytest.mark.parametrize(
    ("name", "can_overhear"),
    [("lab-open.pcap", True), ("lab-wpa2.pcap", False), ("tcpdump-ieee802.11_rx-stbc.pcap", False)],
)
def test_verdicts_on_real_captures(name, can_overhear):
    result = inspect_capture(CAPTURES / name)
    assert (result.can_overhear, "encrypted" in result.verdict) == (can_overhear, not can_overhear)
