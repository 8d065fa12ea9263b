"""Updates between the real cores, in virtual time. With -s, the slow tests print the manual's figures."""

import pytest

from overhear.simulation.air import BASE, Conditions
from overhear.simulation.links import out_of_range, parse_links
from overhear.simulation.site import Scenario, SimulatedSite
from shared_proto.settings import Settings
from shared_proto.updates.file import UpdateFile
from tests.system.faults.updates.rig import Film, UpdatingSite, install, update

PLAIN = Settings(preset="ultrafast", inter_view=False)
REAL_SIZE = 600_000


def all_done(site):
    return lambda: set(site.states) == {"DONE"}


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "hops"), [(0, 1), (0.3, 1), (0, 3), (0.3, 3)])
def test_an_update_completes_while_live_video_goes_on(tmp_path, loss, hops):
    names, links = ("abc", "base-a,a-b,b-c") if hops == 3 else ("a", None)
    conditions = Conditions(loss=loss, deaf=out_of_range(parse_links(links, names), len(names)))
    with UpdatingSite(
        tmp_path, names, Scenario(PLAIN, conditions=conditions, routes=links and "air")
    ) as site:
        site.is_watched = True
        site.until(lambda: all(camera.online for camera in site.core.cameras.values()))
        file, arrivals, farthest = update(1, REAL_SIZE), [], len(names)
        site.wait(20)
        for camera in range(1, farthest):  # so that only the longest way is paid for
            install(site.updates_of(camera), file)
            site.nodes[camera].core.shut_down(site.clock.now + site.nodes[camera].skew_s)
            site.boot_node(camera)
        site.wait(20)
        site.base.on_stored.append(
            lambda each: arrivals.append(site.clock.now - each.record.times_ms[-1] / 1000)
        )
        site.wait(30)
        before, arrivals[:] = sorted(arrivals), []
        site.offer(file)
        took_s = site.until(lambda: farthest in site.restarts, 900)
        during = sorted(arrivals)
        site.until(all_done(site))
        site.assert_no_frame_is_lost()
    medians = [delays[len(delays) // 2] for delays in (before, during)]
    print(f"\n{loss:.0%} loss, {hops} hops: {took_s:.0f} s, delay {medians[0]:.2f}, then {medians[1]:.2f} s")
    assert medians[1] < 1.5 * medians[0] + 0.1


@pytest.mark.slow
def test_relays_are_updated_last_and_lose_nothing_of_those_behind_them(tmp_path):
    conditions = Conditions(deaf=out_of_range(parse_links("base-a,a-b,b-c", "abc"), 3))
    with UpdatingSite(tmp_path, "abc", Scenario(PLAIN, conditions=conditions, routes="air")) as site:
        site.wait(5)
        site.offer(update(1, 20_000))
        site.until(all_done(site))
        assert site.restarts == [3, 2, 1]
        site.assert_no_frame_is_lost()


@pytest.mark.slow
def test_the_budget_holds_and_video_gets_its_share_back(tmp_path):
    with UpdatingSite(tmp_path, "ab", Scenario(PLAIN, budget=200_000), size=(160, 120), noise=19_200) as site:

        def rates(seconds):
            before = site.air.sent.copy()
            site.wait(seconds)
            return 8 * (site.air.sent - before).total() / seconds, 8 * (site.air.sent - before)[
                BASE
            ] / seconds

        site.wait(20)
        usual, _ = rates(20)
        site.offer(update(1, REAL_SIZE))
        site.until(lambda: "RECEIVING" in site.states)
        during, down = rates(30)
        site.core.rollout.begin(None, 0, {})
        site.wait(10)
        after, _ = rates(20)
    print(f"\n{usual:.0f} before, {during:.0f} during ({down:.0f} down), {after:.0f} after")
    assert down > 30_000 and during < 206_000 and min(usual, after) > 185_000


@pytest.mark.slow
def test_on_a_link_that_video_nearly_fills_the_video_stays_live(tmp_path):
    scenario = Scenario(PLAIN, conditions=Conditions(rate=300_000))
    with UpdatingSite(tmp_path, "a", scenario, size=(160, 120), noise=12_000) as site:
        site.is_watched, delays = True, []
        site.wait(10)
        site.base.on_stored.append(
            lambda each: delays.append(site.clock.now - each.record.times_ms[-1] / 1000)
        )
        site.offer(update(1, 300_000))
        took_s = site.until(lambda: site.restarts, 600)
        print(f"\nOn 300 kbit/s: {took_s:.0f} s, and the longest delay is {max(delays):.2f} s")
        assert max(delays) < 2
        site.assert_no_frame_is_lost()


def test_a_transfer_resumes_after_either_end_restarts(tmp_path):
    with UpdatingSite(tmp_path, "a", Scenario(PLAIN)) as site:
        site.offer(file := update(1, 200_000))
        site.until(lambda: site.installers[1].saved(file.tag) > 60_000)
        site.boot_node(1)
        site.until(lambda: site.installers[1].saved(file.tag) > 120_000)
        site.boot_base()
        site.offer(file)
        site.until(all_done(site))
        assert site.air.sent[BASE] < 1.4 * 200_000


def test_a_failure_on_one_camera_spares_the_next_until_the_operator_tries_again(tmp_path):
    with UpdatingSite(tmp_path, "ab", Scenario(PLAIN)) as site:
        site.broken = {1}
        site.offer(file := update(1))
        site.until(lambda: "ROLLED_BACK" in site.states)
        site.wait(10)
        assert (site.states, site.restarts) == (["ROLLED_BACK", "READY"], [1])
        site.broken = set()
        site.offer(file, attempt=2)
        site.until(all_done(site))
        site.assert_no_frame_is_lost()


def test_a_version_that_joins_but_sends_no_video_is_never_kept(tmp_path):
    with UpdatingSite(tmp_path, "a", Scenario(PLAIN)) as site:
        site.offer(update(1))
        site.until(lambda: site.restarts)
        site.nodes[1].core.capture = lambda picture, now: None
        site.wait(40)
        assert site.states == ["ON_TRIAL"]


def test_a_camera_itself_refuses_what_a_base_should_never_send(tmp_path):
    install(tmp_path / "1.updates", update(5))
    good = update(6, 3000)
    with UpdatingSite(tmp_path, "a", Scenario(PLAIN)) as site:
        for file, cause in (
            (update(6, key=bytes(32)), "not signed with this site's key"),
            (
                UpdateFile(good.head.replace(b"9.0", b"9.1"), good.manifest, good.archive),
                "signature is false",
            ),
            (UpdateFile(good.head[:-9], good.manifest, good.archive), "signature is false"),
            (UpdateFile(good.head, good.manifest, good.archive[::-1]), "not those that were signed"),
            (update(4), "older than one that has been installed"),
            (update(6, needs="numpy>=99 absent>=1"), "lacks numpy 99 (it has "),
        ):
            site.offer(file)
            site.until(lambda: site.states == ["REFUSED"])
            assert cause in site.core.rollout.standings[1].detail
        assert not site.restarts


def test_until_install_is_pressed_cameras_are_asked_once_and_nothing_else(tmp_path):
    with UpdatingSite(tmp_path, "ab", Scenario(PLAIN)) as site:
        before = site.air.sent[BASE]
        site.offer(update(1, 50_000), installing=False)
        site.wait(15)
        assert site.states == ["READY", "READY"] and site.air.sent[BASE] < before + 2500
        assert not site.updates_of(1).exists()


def test_without_an_update_the_air_is_as_if_there_were_no_such_thing(tmp_path):
    def heard(site):
        frames = []
        site.air.on_frame = lambda *frame: frames.append(frame)
        site.clock.run_until(site.clock.now + 8)
        return frames

    with (
        UpdatingSite(tmp_path, "a", Scenario(PLAIN)) as able,
        SimulatedSite({"a": Film()}, tmp_path / "plain", Scenario(PLAIN)) as plain,
    ):
        plain.core.rollout.review = plain.core.rollout.poll = lambda now: None
        plain.clock.run_until(able.clock.now)
        assert heard(able) == heard(plain) != []
