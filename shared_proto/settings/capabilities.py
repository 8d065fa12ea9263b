"""What a camera understands, so that the base offers and orders nothing else.

Each release that adds a setting, a choice or a message from the base has a higher revision of the protocol.
"""

from dataclasses import dataclass, replace

from shared_proto.settings.camera import OWN
from shared_proto.settings.coding import ORDERED, Settings
from shared_proto.settings.kinds import FIRST_REVISION
from shared_proto.settings.values import plain

REVISION = 2
DECLARED = ORDERED | OWN


@dataclass(frozen=True)
class Capabilities:
    """A camera says this as it joins. The defaults describe the first release, which says nothing."""

    revision: int = FIRST_REVISION
    lacks: tuple[str, ...] = ()  # what its board or libraries cannot do, each "setting" or "setting=choice"

    def supports(self, name: str, value: object = None) -> bool:
        """Whether it has that setting and, if a value is given, that choice."""
        declared = DECLARED.get(name)
        if declared is None or declared.since > self.revision or name in self.lacks:
            return False
        is_later = any(each.value == value and each.since > self.revision for each in declared.kind.choices())
        return not is_later and f"{name}={value}" not in self.lacks

    def narrowed(self, settings: Settings) -> Settings:
        """What this camera will do when those settings are wanted of it."""
        if self.revision >= REVISION and not self.lacks:
            return settings
        beyond = [
            n for n, value in settings.values().items() if n in DECLARED and not self.supports(n, value)
        ]
        assumed = {n: plain(ORDERED[n].assumed) for n in beyond if hasattr(settings, n)}
        options = {name: value for name, value in settings.options.items() if name not in beyond}
        return replace(settings, options=options).changed(assumed) if beyond else settings


CURRENT = Capabilities(REVISION)
