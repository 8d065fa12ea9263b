"""Draws a line of text in any script for which this machine has a font."""

import os
import unicodedata
from contextlib import suppress
from functools import cache, lru_cache
from importlib.metadata import distribution
from itertools import groupby
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from shared_proto.media.picture import Plane

# Always there, with Latin, Greek, Cyrillic, Armenian, Georgian, Hebrew and Arabic.
_BUNDLED = Path(str(distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf/DejaVuSans.ttf")))
_NO_LETTER = "\U0010ffff"
_FONT_FOLDERS = (
    "/usr/share/fonts",
    "/usr/local/share/fonts",
    "~/.local/share/fonts",
    "~/.fonts",
    "/System/Library/Fonts",
    "/Library/Fonts",
)


def can_draw(text: str) -> bool:
    return all(_font_for(letter) for letter in _letters(unicodedata.normalize("NFC", text)))


def draw(text: str, height: int) -> Plane:
    """How much ink each pixel has. The line is `height` pixels high."""
    size = max(1, round(height * 0.7))
    runs = [(part, _font(path, size)) for part, path in _runs(unicodedata.normalize("NFC", text))]
    widths = [font.getlength(part) for part, font in runs]
    image, left = Image.new("L", (round(sum(widths)) + 1, height)), 0.0
    for (part, font), width in zip(runs, widths, strict=True):
        ImageDraw.Draw(image).text((left, round(height * 0.76)), part, 255, font, anchor="ls")
        left += width
    return np.asarray(image, np.uint8)


def _runs(text: str) -> list[tuple[str, Path]]:
    """One font for the whole text if there is one, since shaping and direction work within a run."""
    if whole := _font_for(_letters(text)):
        return [(text, whole)]
    fonts: list[Path] = []
    for letter in text:
        goes_on = fonts and (not letter.isalpha() or not letter.isascii()) and _covers(fonts[-1], letter)
        fonts.append(fonts[-1] if goes_on else _font_for(_letters(letter)) or _BUNDLED)
    runs = groupby(zip(text, fonts, strict=True), lambda pair: pair[1])
    return [("".join(letter for letter, _ in run), font) for font, run in runs]


def _letters(text: str) -> str:
    """Those that need a glyph, which joiners and variation selectors do not."""
    drawn = {c for c in text if unicodedata.category(c) != "Cf" and not "\ufe00" <= c <= "\ufe0f"}
    return "".join(sorted(drawn))


@lru_cache(1024)
def _font_for(letters: str) -> Path | None:
    if letters.isascii() or _covers(_BUNDLED, letters):
        return _BUNDLED
    return next((path for path in _installed() if _covers(path, letters)), None)


def _covers(path: Path, text: str) -> bool:
    """A font draws all letters that it lacks alike."""
    with suppress(OSError):  # not a font that FreeType can scale
        font = ImageFont.truetype(str(path), 23, layout_engine=ImageFont.Layout.BASIC)

        def drawn(letter: str) -> tuple[float, bytes]:
            return font.getlength(letter), bytes(font.getmask(letter))

        lacking = drawn(_NO_LETTER)
        return all(drawn(letter) != lacking for letter in _letters(text))
    return False


@cache
def _installed() -> list[Path]:
    """Plain sans-serif fonts come first."""
    folders = (Path(os.path.expanduser(folder)) for folder in _FONT_FOLDERS)
    found = (path for folder in folders for path in folder.rglob("*.[toTO][tT][fcFC]"))

    def rank(path: Path) -> tuple[bool, bool, str]:
        name = path.name.lower()
        return any(style in name for style in ("bold", "italic", "oblique")), "sans" not in name, name

    # A last-resort font has a box for every script.
    return sorted((path for path in found if "lastresort" not in path.name.lower()), key=rank)


@lru_cache(16)
def _font(path: Path, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(str(path), size)
