"""Whether a camera sends its video at once, or holds it back to code it better."""

from node_agent.modes.interface import CoderContext

LIVE_MS = 200
_MAX_HELD_BYTES = 48 << 20  # of pictures: 2 s at 1280×720 and 15 fps take 40 MiB


def hold_ms(context: CoderContext) -> int:
    """How long a frame may now wait for later ones."""
    orders, (width, height, rate) = context.orders, context.shape
    if orders.watched or orders.settings.batch:
        return LIVE_MS
    room_s = _MAX_HELD_BYTES / (width * height * 3 / 2) / float(rate)
    return max(LIVE_MS, round(1000 * min(orders.settings.hold, room_s)))
