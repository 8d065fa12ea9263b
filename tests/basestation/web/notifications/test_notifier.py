"""From a base's events to its recipients, with a stand-in for Apprise."""

import shutil
import threading
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from basestation.outputs.notifications import outbox
from basestation.outputs.notifications.delivery import SendResult
from basestation.outputs.notifications.notifier import Notifier
from tests.basestation.activity.yard import JPEG
from tests.basestation.web.conftest import eventually
from tests.basestation.web.notifications.conftest import add, happen, recipients
from tests.basestation.web.test_outputs import Hook, alerts, serving


def away(_):
    time.sleep(0.02)
    return SendResult("network is unreachable")


@pytest.fixture
def restart(dashboard, tmp_path):
    def restart(meanwhile=lambda: None):
        dashboard.notifier.stop()
        meanwhile()
        state = dashboard.app.state
        dashboard.notifier = state.notifier = Notifier(state.context, tmp_path / "state/notifications")
        dashboard.notifier.start()

    yield restart
    dashboard.notifier.stop()


def logged(admin):
    return admin.get("/events").text


def test_filters_choose_and_a_hanging_service_holds_up_no_other(base, admin, services):
    released = threading.Event()
    services.answers["slow"] = lambda _: released.wait(60) and None
    add(admin, "slow", cooldown_s=0, faults=False)
    add(admin, "yard", cameras=[2], picture=False)
    add(admin, "people", labels=["person"], faults=False)
    base.activity.store.journal.note_overlaps([(1, 2)], base.now_ms())
    happen(base, 11, merit=1)
    happen(base, 12, camera=2)
    eventually(lambda: services.titles("yard"))
    base.activity.store.journal.set_labels(11, ["person"], 1)
    base.set_online(1, False)
    base.report("disk_low", "The disk is nearly full")
    eventually(lambda: len(services.sent) == 3)
    assert services.titles("yard") == ["Activity at yard", "Fault at Overhear"]
    assert services.titles("people") == ["Person at gate and yard"]
    assert [to for to, message, _ in services.sent if message.picture] == ["people"]
    assert "gate is offline" not in str(services.sent)
    released.set()
    assert len(eventually(lambda: services.titles("slow"))) == 1


def test_they_wait_through_an_outage_and_a_restart_and_drops_are_said(
    base, admin, services, restart, monkeypatch
):
    monkeypatch.setattr(outbox, "MOST_WAITING", 3)
    services.answers["phone"] = away
    add(admin, "phone", cooldown_s=0)
    base.set_online(2, False)
    for number in range(1, 5):
        happen(base, number, in_s=10 * number)
    eventually(lambda: recipients(admin)[0]["dropped"] == 2)
    assert eventually(lambda: alerts(admin)) == [
        "Notifications to “Phone” are not getting through: network is unreachable"
    ]

    def meanwhile():
        monkeypatch.setattr(outbox, "MOST_WAITING", 200)
        services.answers.clear()
        happen(base, 5, in_s=50)

    restart(meanwhile)
    eventually(lambda: len(services.sent) == 4 and not recipients(admin)[0]["waiting"])
    assert [(message.page, message.picture) for _, message, _ in services.sent] == [
        ("events", None),
        *((f"review/{number}", JPEG) for number in (3, 4, 5)),
    ]
    assert ["2 notifications could not" in body for *_, body in services.sent] == [True, False, False, False]
    assert "had to be dropped: more than 3 were waiting" in logged(admin)


def test_a_flapping_camera_is_told_in_one_message_when_the_cool_down_ends(base, admin, services):
    add(admin, "phone", cooldown_s=60)
    base.set_online(1, False)
    eventually(lambda: recipients(admin)[0]["delivered_ms"])
    for online in True, False, True:
        base.clock_ms += 1000
        base.set_online(1, online)
    base.set_online(2, False)
    eventually(lambda: len(services.sent) == 2)
    assert "yard is offline" in services.sent[1][2]
    base.clock_ms += 60_000
    _, message, _ = eventually(lambda: services.sent[2:])[0]
    assert message.title == "All clear at Overhear"
    assert [line.split()[2] for line in message.lines] == ["online", "offline", "online"]


def test_quiet_hours_skip_activity_and_may_hold_faults(base, admin, services):
    admin.put("/notifications", json={"time_zone": "UTC"})
    start, end = (f"{datetime.now(UTC) + timedelta(hours=hours):%H:%M}" for hours in (-1, 1))
    add(admin, "held", quiet={"start": start, "end": end, "hold_faults": True})
    add(admin, "woken", quiet={"start": start, "end": end})
    add(admin, "awake", faults=False)
    happen(base, 11)
    base.set_online(1, False)
    eventually(lambda: services.titles("woken") and services.titles("awake"))
    assert services.titles("held") == []
    admin.put("/notifications", json={"time_zone": "Asia/Tokyo"})
    assert eventually(lambda: services.titles("held")) == services.titles("woken") == ["Fault at Overhear"]


def test_a_refused_message_goes_without_its_picture_or_makes_way(base, admin, services):
    refusal = SendResult("the service answered 400", is_final=True)
    services.answers["phone"] = lambda message: (message.picture or message.page == "review/1") and refusal
    add(admin, "phone", cooldown_s=0)
    happen(base, 1)
    happen(base, 2, in_s=10)
    ((_, message, body),) = eventually(lambda: services.sent)
    assert message.page == "review/2" and "1 notification could not" in body


def test_only_an_admin_sets_them_up_and_bad_input_changes_nothing(admin, viewer, services, tmp_path):
    key = add(admin, "phone")
    path = f"/notifications/recipients/{key}"
    assert {viewer.get("/notifications").status_code, viewer.post(f"{path}/test").status_code} == {403}
    for bad in {"time_zone": "../etc"}, {"link": "javascript:alert(1)"}, {"link": "http://a:b@farm.test"}:
        assert admin.put("/notifications", json=bad).status_code == 422
    for bad in (
        {"name": " "},
        {"cooldown_s": -1},
        {"quiet": {"start": "07:00", "end": "07:00"}},
        {"cameras": [9]},
    ):
        assert admin.put(path, json={"name": "B"} | bad).status_code in (404, 422)
    assert "needs an address" in admin.post("/notifications/recipients", json={"name": "B"}).text
    assert admin.put(path, json={"name": "Ada", "enabled": False}).json()["name"] == "Ada"
    assert admin.post(f"{path}/test").json()["delivered"]
    assert services.sent[0][0] == "phone" and services.sent[0][1].picture.startswith(b"\xff\xd8")
    assert [admin.delete(path).status_code for _ in range(2)] == [204, 404]
    assert [each.name for each in (tmp_path / "state/notifications").iterdir()] == ["settings.json"]
    for _ in range(8):
        add(admin, "phone")
    assert "at most 8" in admin.post("/notifications/recipients", json={"name": "B", "address": "x"}).text


def test_stored_files_open_and_those_of_a_later_version_are_left_alone(admin, services, restart, tmp_path):
    folder = tmp_path / "state/notifications"
    shutil.copytree(Path(__file__).with_name("stored_v1"), folder)
    settings = (folder / "settings.json").read_text()
    (folder / "settings.json").write_text(later := settings.replace('"version": 1', '"version": 2'))
    (folder / "0123abcd/6.json").write_text("{")
    restart()
    assert "of a newer Overhear" in eventually(lambda: alerts(admin))[0]
    assert admin.put("/notifications", json={}).status_code == 503
    assert (folder / "settings.json").read_text() == later
    (folder / "settings.json").write_text(settings)
    ((address, message, body),) = eventually(lambda: services.sent)
    assert (address, message.picture) == ("json://127.0.0.1/farm", b"\xff\xd8\xff\xd9")
    assert body.endswith(
        "1 notification could not be delivered. The dashboard has all events.\nhttps://farm.test/#/review/5"
    )
    eventually(lambda: not alerts(admin))


def test_a_disk_that_takes_nothing_stops_no_notification(base, admin, services, tmp_path):
    folder = tmp_path / "state/notifications" / add(admin, "phone")
    shutil.rmtree(folder)
    folder.touch()
    happen(base, 1)
    assert eventually(lambda: services.sent)[0][1].picture == JPEG


@pytest.mark.parametrize("asked", [False, True])
def test_the_webhook_gets_activity_only_if_asked(serve, asked):
    with serving(Hook) as (server, port):
        base, _ = serve(webhook=f"http://127.0.0.1:{port}/", webhook_activity=asked)
        eventually(lambda: any(thread.name == "webhook" for thread in threading.enumerate()))
        happen(base, 11, zones=frozenset({"Drive"}))
        posts = [server.got.get(timeout=20)[2] for _ in range(2 * asked)]
        assert [(post["kind"], post["text"], post["activity"]["zones"]) for post in posts] == [
            (kind, "Activity at gate", ["Drive"]) for kind in ("activity", "activity_ended") * asked
        ]
        for online, kind in (False, "offline"), (True, "online"):
            base.set_online(1, online)
            assert server.got.get(timeout=20)[2]["kind"] == kind
