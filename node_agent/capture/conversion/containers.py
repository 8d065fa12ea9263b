"""Opens containers and reads their figures in the same way under every PyAV that we allow."""

from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

# Before version 19, PyAV fails on a title that is not UTF-8 unless it is told otherwise.
_LENIENT: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


def open_input(
    location: str,
    options: dict[str, str],
    *,
    format: str | None = None,
    timeout: tuple[float, float] | None = None,
) -> InputContainer:
    """The options go to the container alone; a decoder would misread some, such as a size."""
    container = av.open(location, "r", format, container_options=options, timeout=timeout, **_LENIENT)
    assert isinstance(container, InputContainer)
    return container


def open_file(path: Path) -> InputContainer:
    """The name is never read as a protocol or a pattern, and a playlist cannot reach the network."""
    location, options = f"file:{path.absolute()}", {"protocol_whitelist": "file"}
    with suppress(FileNotFoundError):  # which a name that looks like a pattern also raises
        container = open_input(location, options)
        if container.format.name != "image2":
            return container
        container.close()
    # Only the image demuxer knows this option, and PyAV warns of one that goes unused.
    return open_input(location, options | {"pattern_type": "none"})


def fraction(ratio: Any) -> Fraction | None:
    """None if the ratio is not set. PyAV gives a Fraction or None, and from version 19 an AVRational."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio and ratio.denominator else None
