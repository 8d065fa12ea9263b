"""Rewrites the tables of the settings reference: `python -m overhear.settings_reference PAGE`.

Each table stands between `<!-- table: NAME -->` and `<!-- end -->`. The rest of the page is left alone.
"""

import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from overhear.config.base import BaseConfig
from overhear.config.node import NodeConfig
from overhear.config.schema import limits, sections_of, spelled
from shared_proto.settings.capabilities import DECLARED
from shared_proto.settings.declaration import Setting, flag_of, settings_of
from shared_proto.settings.kinds import FIRST_REVISION

_TABLE = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def rewritten(page: str) -> str:
    base, node = _keys(BaseConfig()), _keys(NodeConfig())
    mesh = {key: declared for key, declared in base.items() if key.startswith("mesh.")}
    tables = {
        "base": _file_table({key: declared for key, declared in base.items() if key not in mesh}),
        "node": _file_table({key: declared for key, declared in node.items() if key not in mesh}),
        "mesh": _file_table(mesh),
        "camera": _table(
            ("Setting", "In the dashboard", "Default", "Takes", "Flag", "Meaning"),
            (_camera_row(name, declared) for name, declared in DECLARED.items()),
        ),
    }
    return _TABLE.sub(lambda found: found[1] + tables[found[2]] + found[3], page)


def _keys(config: Any) -> dict[str, Setting]:
    sections = sections_of(config)
    return {f"{name}.{key}": each for name, section in sections for key, each in settings_of(section).items()}


def _file_table(keys: Mapping[str, Setting]) -> str:
    rows = ((_code(key), _default(each), _takes(each), each.about) for key, each in keys.items())
    return _table(("Key", "Default", "Takes", "Meaning"), rows)


def _camera_row(name: str, declared: Setting) -> tuple[str, ...]:
    notes = (
        declared.about,
        f"Only in mode {' or '.join(map(_code, declared.modes))}." * bool(declared.modes),
        f"Only for the source {' or '.join(map(_code, declared.sources))}." * bool(declared.sources),
        "A change restarts the camera." * declared.restarts,
        "Cameras of the first release lack it." * (declared.since > FIRST_REVISION),
    )
    return (
        _code(name),
        declared.label if declared.everyday else f"Advanced: {declared.label}",
        _default(declared),
        _takes(declared),
        _code(flag_of(name)) if declared.has_flag and "." not in name else "",
        " ".join(filter(None, notes)),
    )


def _default(declared: Setting) -> str:
    if declared.is_unset(declared.default):
        return declared.unset or "none"
    value = declared.default
    with suppress(ValueError):
        if declared.example is not None and declared.kind(declared.example) == value:
            value = declared.example  # as people write it
    return _code(spelled(int(value) if isinstance(value, float) and value.is_integer() else value))


def _takes(declared: Setting) -> str:
    return "`true` or `false`" if declared.kind.type == "boolean" else limits(declared, _code)


def _code(text: object) -> str:
    return f"`{text}`"


def _table(heads: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = (heads, ("---",) * len(heads), *rows)
    escaped = ((cell.replace("|", "\\|").replace("<", "&lt;") for cell in line) for line in lines)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in escaped)


if __name__ == "__main__":
    path = Path(sys.argv[1] if len(sys.argv) > 1 else "docs/reference/settings.md")
    path.write_text(rewritten(path.read_text(encoding="utf-8")), encoding="utf-8")
