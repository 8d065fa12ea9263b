"""How hard x264 searches. Key pictures get the most, since all the others inherit from them."""

from collections.abc import Mapping
from typing import NamedTuple

from node_agent.modes.interface import CoderContext
from shared_proto.settings import PRESETS

Options = Mapping[str, object]
_NONE: Options = {}


class Effort(NamedTuple):
    preset: str
    references: int  # of the camera's own pictures
    usual: Options = _NONE
    key: Options = _NONE
    anchor: Options = _NONE
    viewed: Options = _NONE  # for a key that is offered a neighbour's picture
    heavy: Options = _NONE  # for all pictures of video that takes many bytes


_CAREFUL: Options = {"subme": 6, "trellis": 1}
_THOROUGH: Options = {"subme": 9, "trellis": 2}
# A neighbour's picture needs smaller blocks and a wider search than motion does.
_FAR: Options = {"me": "umh", "merange": 32}
_WIDE: Options = {**_THOROUGH, **_FAR, "partitions": "all"}
_NAMED = (
    Effort("ultrafast", 1),
    Effort("superfast", 1),
    Effort("veryfast", 1, anchor=_CAREFUL),
    Effort("faster", 2, anchor=_CAREFUL),
    Effort("fast", 2, anchor=_WIDE),
    Effort("medium", 3, key=_THOROUGH, anchor=_WIDE, viewed=_FAR),
    Effort("slow", 5, key=_THOROUGH, anchor=_WIDE, viewed=_FAR),
    Effort("slower", 8),
    Effort("veryslow", 8),
)
_AUTOMATIC = (
    _NAMED[PRESETS.index("veryfast")],
    Effort("faster", 2, key=_CAREFUL, anchor=_WIDE),
    Effort("medium", 1, {"weightp": 1, "direct": "temporal"}, _THOROUGH, _WIDE, _FAR, {"subme": 6}),
)
_WATCHED = 1  # the time that coding takes is part of a viewer's delay


def effort_for(context: CoderContext, *, hurry: bool = False) -> Effort:
    settings = context.orders.settings
    named = PRESETS.index(settings.plain_preset) - max(0, context.shed_level - 2)
    if hurry:
        return _NAMED[max(0, min(named, PRESETS.index("veryfast")))]
    if settings.preset in PRESETS or settings.low_power or context.shed_level:
        return _NAMED[max(0, named)]
    return _AUTOMATIC[min(context.effort, _WATCHED) if context.orders.watched else context.effort]
