"""What a survey found."""

from dataclasses import dataclass
from typing import NamedTuple

WORTH_BUYING = 0.10  # of the air: about what one QP step gives for nothing


class AirCost(NamedTuple):
    """Bytes over all hops."""

    alone: int  # every camera codes by itself
    without_adapters: int  # relays still predict from what they carry
    with_adapters: int

    @property
    def saving(self) -> float:
        return 1 - self.with_adapters / max(self.alone, 1)

    @property
    def adapter_saving(self) -> float:
        return 1 - self.with_adapters / max(self.without_adapters, 1)


@dataclass(frozen=True)
class CameraPosition:
    name: str
    width: int
    height: int
    frames: int
    overlap: list[float]  # with each position, itself included
    reference: str | None
    route: list[str]  # its relays, nearest first
    air: AirCost


@dataclass(frozen=True)
class SurveyReport:
    positions: list[CameraPosition]
    groups: list[list[str]]  # each in its order of sending
    seconds: float | None  # None for photos
    first_seconds: float
    air: AirCost
    first: AirCost  # joining, and each camera's first batch
    relayed: bool

    @property
    def running(self) -> AirCost | None:
        """What is sent after the first pictures, which is all that counts on a site that runs for weeks."""
        if self.seconds is None:
            return None
        return AirCost(*(max(1, whole - first) for whole, first in zip(self.air, self.first, strict=True)))

    @property
    def adapters(self) -> str:
        """Whether to buy them: "yes", "no", or "key_frames" if they pay only where those are sent."""
        if self.running and self.running.adapter_saving >= WORTH_BUYING:
            return "yes"
        return "key_frames" if self.air.adapter_saving >= WORTH_BUYING else "no"

    @property
    def verdict(self) -> str:
        whole, first = _percent(self.air.adapter_saving), _percent(self.first.adapter_saving)
        more = " beyond what relaying saves" if self.relayed else ""
        if self.running is None:
            if self.adapters == "no":
                return f"Monitor-mode adapters are not worth buying: they save {first} of a key frame{more}."
            return (
                f"Monitor-mode adapters may pay: they save {first} of a key frame{more}. Other frames gain"
                " less, and photos cannot say how much, so survey with clips before you buy."
            )
        running = _percent(self.running.adapter_saving)
        if self.adapters == "yes":
            return f"Monitor-mode adapters are worth buying: they save {running} of running video{more}."
        if self.adapters == "no":
            return f"Monitor-mode adapters are not worth buying: they save {whole} of the air{more}."
        return (
            f"Monitor-mode adapters pay only with frequent key frames, or in stills mode: they save {first}"
            f" of the first pictures{more}, but {running} of running video."
        )

    def as_json(self) -> dict[str, object]:
        def air(part: AirCost) -> dict[str, float]:
            savings = {"saving": round(part.saving, 4), "adapter_saving": round(part.adapter_saving, 4)}
            return {f"{name}_bytes": size for name, size in part._asdict().items()} | savings

        return {
            "cameras": [
                {name: value for name, value in vars(each).items() if name not in ("air", "overlap")}
                | air(each.air)
                for each in self.positions
            ],
            "overlap": [[round(alpha, 3) for alpha in each.overlap] for each in self.positions],
            "groups": self.groups,
            "order": [name for group in self.groups for name in group],
            "seconds": self.seconds and round(self.seconds, 3),
            **air(self.air),
            "first_pictures": air(self.first),
            "running": self.running and air(self.running),
            "adapters": self.adapters,
            "verdict": self.verdict,
        }

    def rows(self) -> list[tuple[str, str, float, AirCost]]:
        """Title, unit, the bytes in that unit, and the air, for each part that is shown."""
        rows = [("First pictures", "kB", 1000.0, self.first)]
        if self.seconds and self.running:
            rows += [("Running video", "kbit/s", 125 * (self.seconds - self.first_seconds), self.running)]
            rows += [("Whole clips", "kbit/s", 125 * self.seconds, self.air)]
        return rows


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.005 else "nothing"
