"""What a node tells the dashboard about its board. Every change costs air, so the figures are coarse."""

from node_agent.capture.board import Board, Throttling
from shared_proto.settings import Value


def board_health(board: Board, interface: str | None = None) -> dict[str, Value]:
    values: dict[str, Value | None] = {
        "board": board.model(),
        "temperature_c": _coarse(board.temperature_c(), 2),
        "signal_dbm": _coarse(board.signal_dbm(interface), 2),
        "cpu_percent": _coarse(board.cpu_percent(), 5),
    }
    if (flags := board.throttling()) is not None:
        # A dip lasts a moment, and would mostly fall between two readings.
        low = Throttling.UNDER_VOLTAGE | Throttling.UNDER_VOLTAGE_SINCE_BOOT
        values |= {"under_voltage": bool(flags & low), "throttled": bool(flags & Throttling.SLOWED)}
    return {name: value for name, value in values.items() if value is not None}


def _coarse(value: float | None, step: int) -> int | None:
    return None if value is None else step * round(value / step)
