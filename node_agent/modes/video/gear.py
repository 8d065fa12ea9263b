"""Whether a camera sends its video at once, or holds it back to code it better."""

from node_agent.modes.interface import CoderContext

LIVE_MS = 200


def hold_ms(context: CoderContext) -> int:
    """How long a frame may now wait for later ones."""
    return max(LIVE_MS, round(1000 * context.held_s))
