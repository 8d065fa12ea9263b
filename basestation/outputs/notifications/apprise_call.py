"""A program that checks an address, or sends one message to it. JSON comes in and goes out.

In a process of its own, a service that hangs can be cut off, and nothing that Apprise logs reaches our log.
No answer repeats any part of the address, or the words of a library or a server, which might.
"""

import json
import logging
import os
import re
import smtplib
import socket
import ssl
import sys
from typing import Any

_LOCAL = {
    "blink1",
    "cups",
    "cupss",
    "dbus",
    "gio",
    "glib",
    "gnome",
    "kde",
    "macosx",
    "qt",
    "syslog",
    "windows",
}
_FILE_OPTIONS = {"keyfile", "subfile", "pgpkey", "pgppub", "pgpprv"}
_BAD_MESSAGE = {400, 413, 415, 422}
_BUSY = {408, 429}
_UNKNOWN = (
    "Apprise does not understand this address; check its form, and write any / ? # @ in a password as %XX"
)
_READS_FILES = "an address may not name a file, as a template or a key does"


class _AddressError(Exception):
    pass


class _Witness(logging.Handler):
    """Apprise tells only that it failed. This notes the answers that it got and the errors it caught."""

    def __init__(self) -> None:
        super().__init__()
        self.statuses: list[int] = []
        self.error: BaseException | None = None

    def watch(self) -> None:
        import requests

        send = requests.Session.send

        def noting(*args: Any, **options: Any) -> requests.Response:
            response = send(*args, **options)
            self.statuses.append(response.status_code)
            return response

        requests.Session.send = noting  # type: ignore[method-assign]
        logger = logging.getLogger("apprise")
        logger.setLevel(logging.DEBUG)  # some errors are caught with no more than a debug line
        logger.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self.error = sys.exception() or self.error

    def verdict(self) -> tuple[str, bool]:
        """The cause, and whether sending the same again is pointless or would repeat it to some."""
        if bad := [status for status in self.statuses if status >= 400]:
            some_took_it = any(status < 300 for status in self.statuses)
            is_final = bad[-1] in _BAD_MESSAGE or (some_took_it and bad[-1] < 500 and bad[-1] not in _BUSY)
            hint = "; check the token or password" if bad[-1] in (401, 403) else ""
            return f"the service answered {bad[-1]}{hint}", is_final
        error = self.error
        while error:
            match error:
                case smtplib.SMTPRecipientsRefused():
                    return "the mail server refused a recipient", min(error.recipients.values())[0] >= 500
                case smtplib.SMTPResponseException(smtp_code=code):
                    return f"the mail server answered {code}", code in (552, 554)
                case socket.gaierror():
                    return "the service's name cannot be looked up, so the internet may be away", False
                case ssl.SSLError():
                    return "the secure connection failed; check the certificate and the port", False
                case TimeoutError():
                    return "the service did not answer in time", False
                case OSError(errno=int(number)):
                    return os.strerror(number).lower(), False
            error = error.__cause__ or error.__context__
        return "the service did not take it", False


def _service_at(address: str) -> Any:
    if not (scheme := re.match(r"([a-z0-9]+)://\S*$", address, re.IGNORECASE | re.ASCII)):
        raise _AddressError("an address looks like ntfy://topic, and has no spaces")
    if scheme[1].lower() in _LOCAL:
        raise _AddressError("this kind of address acts on the base's own machine, which is not allowed")
    import apprise

    parts = apprise.plugins.url_to_dict(address)  # type: ignore[attr-defined,no-untyped-call,unused-ignore]
    if not parts:
        hint = "for a plain web address, write json:// or jsons:// in place of http:// or https://"
        raise _AddressError(hint if scheme[1].lower() in ("http", "https") else _UNKNOWN)
    if _FILE_OPTIONS & set(parts.get("qsd", ())):
        raise _AddressError(_READS_FILES)
    asset = apprise.AppriseAsset(app_id="Overhear", app_desc="Overhear", async_mode=False)
    if (service := apprise.Apprise.instantiate(address, asset)) is None:
        raise _AddressError(_UNKNOWN)
    if any(isinstance(value, apprise.AppriseAttachment) and len(value) for value in vars(service).values()):
        raise _AddressError(_READS_FILES)
    service.optional = False  # which would call a failure a success
    return service


def answer(request: dict[str, Any]) -> dict[str, Any]:
    try:
        service = _service_at(request["address"])
    except _AddressError as error:
        return {"fault": str(error)}
    found = {"service": str(service.service_name), "takes_pictures": bool(service.attachment_support)}
    if "body" not in request:
        return found
    import apprise

    witness = _Witness()
    witness.watch()
    if apprise.Apprise(service).notify(
        request["body"],
        request["title"],
        request["type"],
        body_format=apprise.NotifyFormat.TEXT,
        attach=request["picture"] if service.attachment_support else None,
    ):
        return found
    fault, is_final = witness.verdict()
    return found | {"fault": fault, "is_final": is_final}


if __name__ == "__main__":
    out, sys.stdout = sys.stdout, sys.stderr
    json.dump(answer(json.load(sys.stdin)), out)
