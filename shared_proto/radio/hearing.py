"""Whether a camera can overhear its neighbours, and if not, why. The numbers cross the air: only append."""

from enum import IntEnum


class Hearing(IntEnum):
    OK = 0
    SWITCHED_OFF = 1
    NO_ADAPTER = 2
    NO_PERMISSION = 3
    ENCRYPTED = 4
    NOT_ON_WIFI = 5
    NO_MONITOR_MODE = 6
    WRONG_CHANNEL = 7
    FAILED = 8
    SILENT = 9
    STARTING = 10
    UNKNOWN = 255

    @classmethod
    def _missing_(cls, value: object) -> "Hearing":
        # A newer node may know more causes than its base does.
        return cls.UNKNOWN

    @property
    def reason(self) -> str:
        """One sentence for the person who runs the site."""
        return _REASONS[self]


_REASONS = {
    Hearing.OK: "This camera can overhear its neighbours.",
    Hearing.SWITCHED_OFF: "Overhearing is switched off in this camera's settings.",
    Hearing.NO_ADAPTER: "The listening adapter is missing or unplugged.",
    Hearing.NO_PERMISSION: "The node needs CAP_NET_ADMIN and CAP_NET_RAW to open a monitor interface.",
    Hearing.ENCRYPTED: "This network is encrypted, so cameras cannot overhear each other.",
    Hearing.NOT_ON_WIFI: "This camera is not connected over Wi-Fi, so there is no channel to listen on.",
    Hearing.NO_MONITOR_MODE: "This camera has no Wi-Fi adapter with monitor mode; plug in one that has it.",
    Hearing.WRONG_CHANNEL: "The listening adapter cannot tune to the access point's channel.",
    Hearing.FAILED: "The monitor interface would not start; the node's log has the cause.",
    Hearing.SILENT: "The monitor interface is up but hears no other camera.",
    Hearing.STARTING: "The monitor interface is being set up.",
    Hearing.UNKNOWN: "This camera cannot overhear, for a reason that only a newer base can name.",
}
