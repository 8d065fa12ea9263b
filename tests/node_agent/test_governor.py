import pytest

from node_agent.governor import Governor
from shared_proto.settings import Settings
from tests.modes.video.rig import recorded, site_of, views


def drive(governor, loads, start, seconds):
    """`loads` is the share of the time that coding takes at each shed level. Gives each second's level."""
    strains = []
    for tick in range(10 * start, 10 * (start + seconds)):
        governor.observe(0.1 * min(1, loads[governor.shed_level]), 0, Settings(preset="veryfast"), tick / 10)
        strains.append(governor.shed_level)
    return strains[::10]


def test_costly_tools_go_first_then_the_preset_and_all_come_back():
    governor = Governor(0)
    strains = drive(governor, [3, 2, 1.2, 0.7, 0.4], 0, 60)
    assert list(dict.fromkeys(strains)) == [0, 1, 2, 3]
    assert governor.describe("veryfast") == "Short of CPU: coding alone, with preset superfast."
    assert drive(governor, [0.4, 0.3, 0.2, 0.1, 0.1], 60, 60)[-1] == 0
    assert governor.describe("veryfast") == ""


@pytest.mark.parametrize(
    ("settings", "loads", "effort"),
    [
        (Settings(), [0.1, 0.2, 0.4], 2),
        (Settings(), [0.2, 0.4, 0.8], 1),
        (Settings(), [0.1, 0.25, 1.5], 1),
        (Settings(), [0.5, 1, 2], 0),
        (Settings(low_power=True), [0.1, 0.2, 0.4], 0),
    ],
)
def test_effort_settles_at_the_most_that_the_board_sustains(settings, loads, effort):
    governor, efforts = Governor(0), []
    for second in range(1800):
        governor.observe(min(1, loads[governor.effort]), 0, settings, second)
        efforts.append(governor.effort)
        assert not governor.shed_level
    assert efforts[900:].count(effort) > 850


def test_a_camera_on_the_edge_tries_again_ever_more_seldom():
    strains = drive(Governor(0), [1.5, 0.4], 0, 1800)
    assert 0 < strains[900:].count(0) < 10


def test_the_coder_obeys_each_step(tmp_path):
    helped, settings = {}, Settings(key_interval=9, hold=0.2)
    for shed_level in (0, 1, 2, 4):
        with site_of(tmp_path / str(shed_level), views(2, 18), settings=settings) as site:
            site.nodes[2].core.context.shed_level = shed_level
            site.run()
            assert len(recorded(site, 2)) == 18
            helped[shed_level] = site.status().cameras[1].inter_view_frames, site.air.sent[2]
    assert [frames for frames, _ in helped.values()] == [18, 6, 0, 0]
    assert sorted(helped, key=lambda shed_level: helped[shed_level][1]) == [0, 1, 2, 4]


def test_a_spell_of_shed_level_does_not_part_a_pair(tmp_path):
    with site_of(tmp_path, views(2, 5 * 50, size=(96, 64)), 5, settings=Settings(hold=0.2)) as site:
        context, start = site.nodes[2].core.context, site.clock.now
        site.clock.at(start + 4, lambda: setattr(context, "shed_level", 1))
        site.clock.at(start + 43, lambda: setattr(context, "shed_level", 0))
        site.run()
        site.recorder.sync()
        latest = (list(site.recording.records(camera))[-30:] for camera in (1, 2))
        assert any(all(record.references for record in records) for records in latest)
