"""A camera is added to a real base in a real browser, and joins with the files that the page gave."""

import socket
import zipfile
from contextlib import closing

import pytest
from playwright.sync_api import expect

from basestation.ingest.keyring import Keyring
from basestation.web.access.accounts import Accounts
from overhear.bench.dashboard.browser import chromium
from tests.basestation.web.browser.conftest import LAPTOP, PHONE
from tests.basestation.web.browser.real_site import free_port
from tests.basestation.web.conftest import eventually
from tests.overhear.site.conftest import overhear, write_bundle
from tests.overhear.site.real import PATIENCE_S, SMALL_CAMERA, Processes, wait_for_frames

pytestmark = pytest.mark.slow

NAME = "<b>Tor</b> Süd"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    (site / "base.toml").write_text(
        f'[radio]\naddress = "127.0.0.1"\nport = {free_port(socket.SOCK_DGRAM)}\ncountry = "DE"\n'
        "[dashboard]\nport = 0\n"
    )
    Keyring.create(site / "site.keys")
    with closing(Accounts(site / "dashboard")) as accounts:
        accounts.add_user("ada", "correct horse", "admin")
        tokens = [accounts.add_token(role, role)[1] for role in ("admin", "viewer")]
    with Processes() as processes:
        url = processes.start_base(site)[1]
        yield processes, site, url, *(processes.client(url, token) for token in tokens)


def test_only_an_admin_adds_a_camera_or_gets_a_key_and_no_name_comes_twice(running):
    _, site, _, admin, viewer = running
    assert viewer.post("/cameras", json={"name": "yard"}).status_code == 403
    for name in ("", " ", "a\nb", "ü" * 33):
        assert admin.post("/cameras", json={"name": name}).status_code in (400, 422)
    added = admin.post("/cameras", json={"name": " yard "})
    camera = f"/cameras/{added.json()['id']}"
    assert (added.status_code, added.json()["name"], added.json()["online"]) == (201, "yard", False)
    assert list(Keyring.open(site / "site.keys").keys)[-1] == added.json()["id"]
    admin.patch(camera, json={"name": "Court"}).raise_for_status()
    eventually(lambda: admin.get(camera).json()["name"] == "Court")
    assert [admin.post("/cameras", json={"name": name}).status_code for name in ("yard", "court")] == [
        409,
        409,
    ]
    assert [viewer.get(f"{camera}/{what}").status_code for what in ("card", "card.zip")] == [403, 403]
    assert admin.get(f"{camera}/card").json()["problem"] is None
    admin.post(f"{camera}/revoke").raise_for_status()
    assert admin.get(f"{camera}/card.zip").status_code == 409
    assert admin.post("/cameras", json={"name": "yard"}).json()["id"] == added.json()["id"] + 1


def start_camera(processes, page, card):
    with page.expect_download() as download:
        page.get_by_role("link", name="Download files").click()
    with zipfile.ZipFile(download.value.path()) as archive:
        archive.extractall(card)
    assert (card / "cmdline.txt").exists() and (card / "overhear/overhear-node-arm64.tar").exists()
    settings = card / "overhear/node.toml"  # this machine has no camera module and no radio
    text = settings.read_text().replace('source = "picamera"', "").replace("[camera]", SMALL_CAMERA)
    settings.write_text(text.replace("[radio]", "[radio]\noverhear = false"))
    node = processes.run("node", settings)
    expect(page.get_by_text("It has joined")).to_be_visible()
    expect(page.get_by_alt_text(f"A recent picture from {NAME}")).to_be_visible()
    return node


def look(page, file):
    for size in (PHONE, LAPTOP):
        page.set_viewport_size(size)
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
        page.screenshot(path=f"{file}-{size['width']}.png", full_page=True)


def test_a_camera_is_added_arrives_and_gets_a_new_card(running, tmp_path):
    processes, site, url, admin, _ = running
    expect.set_options(timeout=1000 * PATIENCE_S)
    with chromium() as browser, browser.new_context(viewport=LAPTOP) as context:
        admin.post("/session", json={"name": "ada", "password": "correct horse"}).raise_for_status()
        url = url.replace("127.0.0.1", "base.test")
        context.add_cookies(
            [{"name": name, "value": value, "url": url} for name, value in admin.cookies.items()]
        )
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(f"{url}#/cameras")
        page.get_by_role("link", name="Add camera").click()
        page.get_by_label("Name").fill(NAME)
        look(page, tmp_path / "name")
        page.get_by_role("button", name="Add camera").click()
        expect(page.get_by_text("Waiting for it to join")).to_be_visible()
        expect(page.get_by_text("which this base does not have")).to_be_visible()
        look(page, tmp_path / "waiting")
        write_bundle(site, "node")
        page.reload()
        node = start_camera(processes, page, tmp_path / "first")
        look(page, tmp_path / "joined")

        for label in ("Passphrase (optional)", "Passphrase again"):
            page.get_by_label(label).fill("open sesame")
        with page.expect_download() as download:
            page.get_by_role("button", name="Download backup").click()
        (phrase := tmp_path / "phrase").write_text("open sesame")
        assert overhear("restore", download.value.path(), tmp_path / "new", "--passphrase-file", phrase) == 0
        camera = Keyring.open(tmp_path / "new/site.keys").find(NAME).camera

        page.get_by_role("link", name="Open the camera").click()
        page.get_by_role("link", name="Prepare a card for this camera").click()
        expect(page.get_by_text("Switch it off before")).to_be_visible()
        node.kill()
        expect(page.get_by_text("Waiting for it to join")).to_be_visible()
        start_camera(processes, page, tmp_path / "second")
        wait_for_frames(admin, camera, 5)
        for name, ready in (("cameras", "Add camera"), ("access", "Download backup")):
            page.goto(f"{url}#/{name}")
            expect(page.get_by_text(ready)).to_be_visible()
            look(page, tmp_path / name)
        assert not faults
