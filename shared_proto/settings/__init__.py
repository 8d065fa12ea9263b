"""Each setting of a camera, declared once. Files, flags, the wire, the API and forms derive from these.

`coding` and `modes` declare what the base orders, and `camera` the keys of node.toml that it may override.
"""

from shared_proto.settings.coding import MAX_OPTION_BYTES, MAX_QP, MIN_QP, PRESETS, Settings
from shared_proto.settings.values import Value, pack_values, unpack_values

__all__ = [
    "MAX_OPTION_BYTES",
    "MAX_QP",
    "MIN_QP",
    "PRESETS",
    "Settings",
    "Value",
    "pack_values",
    "unpack_values",
]
