"""The Updates page, on a real base."""

import re

import pytest
from playwright.sync_api import expect

from basestation.ingest.keyring import Keyring
from tests.system.faults.real.processes import Site, wait_for
from tests.system.faults.updates.rig import update_bytes

pytestmark = pytest.mark.slow


def test_a_file_is_checked_before_anything_can_be_installed(page, tmp_path):
    with Site(tmp_path, seconds=1, cameras=1) as site:
        site.start_base()
        wait_for(lambda: "with the password" in site.log("base"), "the password")
        url, password = (
            re.search(rf"{words} (\S+)", site.log("base"))[1] for words in ("Dashboard:", "password")
        )
        url = url.replace("127.0.0.1", "base.test")
        page.goto(f"{url}sign-in#/cameras")
        page.locator("input[name=user]").fill("admin")
        page.locator("input[name=password]").fill(password)
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Updates").click()
        key, install = (
            Keyring.open(tmp_path / "site.keys").signing_key,
            page.get_by_role("button", name="Install"),
        )

        def upload(data):
            page.get_by_label("Update file").set_input_files(
                {"name": "a.update", "mimeType": "", "buffer": data}
            )

        upload(update_bytes(1))
        expect(page.get_by_text("not signed with this site's key")).to_be_visible()
        upload(update_bytes(1, 100_000, key=key, needs="absent>=2"))
        expect(page.get_by_text("lacks absent 2")).to_be_visible()
        expect(install).to_be_disabled()
        upload(update_bytes(2, key=key))
        expect(install).to_be_enabled()
        page.get_by_role("button", name="Remove").click()
        expect(page.get_by_text("No update is loaded")).to_be_visible()
