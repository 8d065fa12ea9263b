"""Marks a folder as the demo's, so that the demo goes on in its own recording and never in a real site's."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from shared_proto.errors import OverhearError

_FILE_NAME = "demo.json"
_VERSION = 1


@dataclass(frozen=True)
class Mark:
    cameras: list[str]  # in the order of their ids
    synthetic: bool
    options: str  # the settings that its flags gave, to tell when they change


def read_mark(folder: Path) -> Mark | None:
    """None if the folder is not known to be the demo's."""
    try:
        fields = json.loads((folder / _FILE_NAME).read_bytes())
        if fields["version"] == _VERSION:
            return Mark(list(map(str, fields["cameras"])), bool(fields["synthetic"]), str(fields["options"]))
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        pass
    return None


def write_mark(folder: Path, mark: Mark) -> None:
    draft = folder / f"{_FILE_NAME}.new"
    try:
        draft.write_text(json.dumps({"version": _VERSION, **asdict(mark)}, indent=1))
        draft.replace(folder / _FILE_NAME)
    except OSError as error:
        raise OverhearError(f"cannot write to {folder}: {error.strerror}") from error


def earlier_demo(folder: Path, cameras: Iterable[str], synthetic: bool) -> Mark | None:
    """That of the demo which this one continues. Other cameras would be filed under its cameras' names."""
    if not any(folder.glob("segments/*")):
        return None
    advice = f"choose another folder, or look at this one with `overhear view {folder}`"
    if (mark := read_mark(folder)) is None:
        raise OverhearError(f"{folder} already holds a recording that is not marked as the demo's; {advice}")
    if mark.cameras != list(cameras) or mark.synthetic != synthetic:
        subject = "the synthetic scene" if mark.synthetic else ", ".join(mark.cameras)
        raise OverhearError(f"{folder} already holds a demo of {subject}; run that again, {advice}")
    return mark


def shows_scene(folder: Path) -> bool:
    mark = read_mark(folder)
    return mark is not None and mark.synthetic
