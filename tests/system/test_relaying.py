"""Whole sites that relay, in virtual time."""

import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from basestation.control.planner.forest import audible_forest
from node_agent.capture import Capture
from overhear.cli import main
from overhear.simulation.air import Conditions, radio_of
from overhear.simulation.links import out_of_range, parse_links
from overhear.simulation.site import START, Scenario, SimulatedSite
from overhear.simulation.summary import Tally
from overhear.survey.clips import Clip
from shared_proto.errors import OverhearError
from shared_proto.radio.dot11 import parse_udp
from shared_proto.settings import Settings
from shared_proto.wire.sealing import Kind, header_of
from tests.media import moving_pictures, write_video

LINE = "base-a,a-b,b-c"
DIAMOND = "base-a,base-b,a-c,b-c,c-d"
PLAIN = Settings(preset="ultrafast", inter_view=False)


def clip(frames, position):
    pictures = enumerate(moving_pictures(frames, (64, 48), offset=position))
    return Clip([Capture(picture, at * 200_000) for at, picture in pictures], 64, 48, Fraction(5))


def site_of(folder, links, frames, settings=PLAIN, seed=0, routes="air", **conditions):
    names = sorted(set(links.replace("base", "")) - set(",-"))
    sources = {name: clip(frames, at) for at, name in enumerate(names)}
    deaf = out_of_range(parse_links(links, names), len(names))
    scenario = Scenario(settings, conditions=Conditions(deaf=deaf, **conditions), seed=seed, routes=routes)
    return SimulatedSite(sources, folder, scenario)


def assert_whole(site, cameras):
    site.run()
    site.recorder.sync()
    for camera in cameras:
        assert sum(1 for _ in site.recording.frames(camera)) == site.nodes[camera].captured


def next_hop(site, camera):
    return site.nodes[camera].core.relay.neighbours.path[0]


@pytest.mark.parametrize("routes", ["air", "overlap"])
def test_each_hop_carries_the_very_same_datagrams(tmp_path, routes):
    with site_of(tmp_path, LINE, 10, routes=routes) as site:
        heard = []
        site.air.on_frame = lambda _, frame: heard.extend(parse_udp(frame))
        assert_whole(site, (1, 2, 3))
        assert [camera.route for camera in site.status().cameras] == [(), (1,), (2, 1)]

    def sent_by(station, kind):
        own = (each.payload for each in heard if each.transmitter == radio_of(station).mac)
        return [datagram for datagram in own if header_of(datagram) == (kind, 3)]

    assert sent_by(3, Kind.UP) == sent_by(2, Kind.UP) == sent_by(1, Kind.UP) != []
    assert sent_by(0, Kind.DOWN) == sent_by(1, Kind.DOWN) == sent_by(2, Kind.DOWN) != []


def test_relays_predict_from_what_they_carry_with_no_monitor(tmp_path, capsys):
    videos = [
        str(write_video(tmp_path / f"{name}.mkv", moving_pictures(8, (192, 128), offset=2 * at)))
        for at, name in enumerate("abc")
    ]
    results = {}
    for switch in ("on", "off"):
        options = ["--links", LINE, "--monitor", "off", "--key-interval", "4", "--inter-view", switch]
        with pytest.raises(SystemExit) as ended:
            main(["simulate", *videos, "--data", str(tmp_path / switch), "--json", *options])
        assert ended.value.code == 0
        results[switch] = json.loads(capsys.readouterr().out)
    assert [camera["references"] for camera in results["on"]["cameras"]] == [["b"], ["c"], []]
    assert [camera["frames"] for camera in results["on"]["cameras"]] == [8] * 3
    assert results["on"]["air_bytes"] < 0.85 * results["off"]["air_bytes"]


def test_no_camera_is_planned_to_depend_on_a_stream_that_it_cannot_hear():
    """On a line, each hears the cameras behind it and the one ahead. Far ones save on every hop."""
    gains = np.array([[(row + 1.0) * (abs(row - column) == 1) for column in range(4)] for row in range(4)])
    assert audible_forest(gains, lambda camera, other: other >= camera - 1, 3) == [1, 2, None, 2]


def bypass_s(folder, seed, loss):
    """From a relay's death until the base stores video that was captured behind it afterwards."""
    with site_of(folder, DIAMOND, 70, seed=seed, loss=loss) as site:
        died_at, back_at = START + 3 + seed % 10 / 10, {}

        def note(arrival):
            if arrival.record.times_ms[0] > died_at * 1000:
                back_at.setdefault(arrival.record.id.camera, site.clock.now)

        site.base.on_stored.append(note)
        site.clock.run_until(died_at)
        relay = next_hop(site, 3)
        site.nodes[relay].core = None
        assert_whole(site, {1, 2, 3, 4} - {relay})
        assert {notice.camera for notice in site.recording.notices() if notice.kind == "offline"} <= {relay}
        assert site.status().cameras[3].route == (3, 3 - relay)
    return max(back_at[3], back_at[4]) - died_at


@pytest.mark.parametrize("loss", [0, 0.1])
def test_a_dead_relay_is_bypassed_and_nothing_is_lost(tmp_path, loss):
    assert bypass_s(tmp_path, 0, loss) < 5


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0, 0.1])
def test_a_dead_relay_is_bypassed_whenever_it_dies(tmp_path, loss):
    times = [bypass_s(tmp_path / str(seed), seed, loss) for seed in range(30)]
    print(f"{loss:.0%} loss: median {np.median(times):.1f} s, worst {max(times):.1f} s")
    assert max(times) < 5


def test_video_waits_in_the_spool_while_the_only_relay_is_away(tmp_path):
    with site_of(tmp_path, LINE, 100, Settings(preset="ultrafast", key_interval=10)) as site:
        site.clock.run_until(START + 2)
        site.nodes[1].core = None
        site.clock.run_until(START + 14)
        assert site.nodes[3].core.relay.neighbours.path == ()
        site.boot_node(1)
        assert_whole(site, (2, 3))


def test_cameras_behind_relays_join_a_restarted_base_at_once(tmp_path):
    with site_of(tmp_path, LINE, 30) as site:
        site.clock.run_until(START + 2)
        site.boot_base()
        site.clock.run_until(START + 4)
        assert all(camera.online for camera in site.status().cameras)
        assert_whole(site, (1, 2, 3))


def test_every_frame_arrives_over_bad_hops(tmp_path):
    bad = {"loss": 0.2, "burst": 3, "reorder": 0.1, "duplicate": 0.1}
    with site_of(tmp_path, LINE, 30, Settings(preset="ultrafast", key_interval=10), **bad) as site:
        assert_whole(site, (1, 2, 3))


def test_a_camera_beside_the_base_goes_on_when_its_own_link_breaks(tmp_path):
    with site_of(tmp_path, "base-a,base-b,a-b", 50) as site:
        tally = Tally(site)
        site.clock.run_until(START + 2)
        site.air.conditions = replace(site.air.conditions, deaf=frozenset({frozenset((0, 2))}))
        assert_whole(site, (1, 2))
        assert next_hop(site, 2) == 1
        assert max(tally.delays_ms[2]) < 5000


def test_links_take_names_with_hyphens():
    assert parse_links("base-n-1, n-1-n-2", ["n-1", "n-2"]) == {frozenset((0, 1)), frozenset((1, 2))}


@pytest.mark.parametrize(
    ("links", "names", "cause"),
    [
        ("base-a,a-x", "ab", "'a-x' is not two of base, a, b"),
        ("base-a,a-a", "a", "'a-a' is not two of"),
        ("base-a,b-c", "abc", "gives b, c no way to the base"),
        ("", "a", "gives a no way"),
        ("base-a,a-b,b-c,c-d,d-e,e-f,f-g,g-h,h-i", "abcdefghi", "gives i no way to the base within 8 hops"),
        ("base-a", ["base", "a"], "a camera is called base"),
    ],
)
def test_links_that_cannot_work_are_refused(links, names, cause):
    with pytest.raises(OverhearError, match=cause):
        parse_links(links, list(names))
