"""A setting is declared once, and everything else follows."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from overhear.settings_reference import rewritten

ROOT = Path(__file__).parents[3]
PAGE = ROOT / "docs/reference/settings.md"
# The only edits: each line goes before the text that it is paired with.
ADDED = {
    "coding.py": (
        "    options: Mapping[str, Value] =",
        '    glow: int = setting(2, whole(0, 9), "Glows.", label="Glow", since=2, fallback=0)\n',
    ),
    "camera.py": (
        "    encoder: str =",
        '    tint: int = setting(1, whole(0, 5), "Tints.", label="Tint", everyday=True, since=2)\n',
    ),
}
PROBE = """
import json, sys
from pathlib import Path
import typer
from basestation.settings.changes import checked
from basestation.settings.trials import SettingsStatus
from basestation.status import CameraStatus
from basestation.web.api.settings.cameras import CameraChange, form_of
from overhear.commands.setting_flags import with_setting_flags
from overhear.config import load_base, load_node
from overhear.settings_reference import rewritten
from overhear.config.remote import RemoteSettings
from shared_proto.settings.capabilities import CURRENT, Capabilities
from shared_proto.wire.messages import Orders, pack, unpack

found = {}
Path("base.toml").write_text("[video]\\nglow = 4")
Path("node.toml").write_text("[camera]\\ntint = 2")
settings, camera = load_base(Path("base.toml")).settings, RemoteSettings(load_node(Path(".")), Path("kept"))
found["files"] = settings.glow, camera.config.camera.tint

app = typer.Typer()
app.command()(with_setting_flags()(lambda settings: found.update(flag=settings.glow)))
app(["--glow", "7"], standalone_mode=False)

(report,) = unpack(pack(camera.report))
new, old = (SettingsStatus(each, report.values) for each in (CURRENT, Capabilities()))
settings = settings.changed(checked({"camera.tint": "3"}, settings, new))
(orders,) = unpack(pack(Orders(settings=settings)))
restarts = camera.offer(orders.settings.options)
found["wire"] = orders.settings.glow, camera.config.camera.tint, restarts
sent = pack(Orders(settings=old.capabilities.narrowed(settings)))
found["old wire"] = b"glow" in sent, b"tint" in sent

for name, status in (("form", new), ("old form", old)):
    fields = form_of(CameraStatus(1, "gate", True, settings=settings.values(), own_settings=status))
    found[name] = [[f.label, f.value, f.maximum, f.everyday] for f in fields if f.label in ("Glow", "Tint")]
found["schema"] = CameraChange.model_json_schema()["properties"]["settings"]["properties"]["glow"]
found["page"] = rewritten(Path(sys.argv[1]).read_text(encoding="utf-8"))
print(json.dumps(found))
"""


def test_the_reference_page_is_current():
    page = PAGE.read_text(encoding="utf-8")
    assert rewritten(page) == page, "run python -m overhear.settings_reference"
    assert "| `video.qp` | `30` | 10 to 51 |" in page


def test_a_new_setting_needs_only_its_declaration(tmp_path):
    shutil.copytree(ROOT / "shared_proto", tmp_path / "shared_proto")
    for name, (place, line) in ADDED.items():
        path = tmp_path / "shared_proto/settings" / name
        path.write_text(path.read_text().replace(place, line + place, 1))
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (tmp_path, ROOT)))}
    output = subprocess.check_output([sys.executable, "-c", PROBE, PAGE], cwd=tmp_path, env=environment)
    found = json.loads(output)
    page = found.pop("page")
    assert all(
        text in page for text in ("`video.glow`", "`--glow`", "| `camera.tint` | Tint | `1` | 0 to 5 |")
    )
    assert found == {
        "files": [4, 2],
        "flag": 7,
        "wire": [4, 3, False],
        "old wire": [False, False],
        "form": [["Glow", 4, 9, False], ["Tint", 3, 5, True]],
        "old form": [],
        "schema": {"title": "Glow", "description": "Glows.", "type": "integer", "minimum": 0, "maximum": 9},
    }
