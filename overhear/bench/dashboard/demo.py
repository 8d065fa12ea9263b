"""`overhear demo` as a process of its own, so that its CPU and memory are the base's alone."""

import http.cookiejar
import json
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families

from shared_proto.errors import OverhearError

_START_S = 60
_LONGEST_RUN_S = 3600  # it then ends by itself, should this process have been killed


class Demo:
    def __init__(self, link: str) -> None:
        self.link, self.host = link, urlsplit(link).netloc
        cookies = http.cookiejar.CookieJar()
        self._client = urllib.request.build_opener(
            urllib.request.HTTPCookieProcessor(cookies), urllib.request.ProxyHandler({})
        )
        self._client.open(link).close()
        self.cookie = "; ".join(f"{cookie.name}={cookie.value}" for cookie in cookies)

    def cameras(self) -> list[dict[str, Any]]:
        return list(json.loads(self._get("/api/v1/cameras")))

    def metrics(self) -> dict[str, float]:
        families = text_string_to_metric_families(self._get("/metrics"))
        return {sample.name: sample.value for family in families for sample in family.samples}

    def _get(self, path: str) -> str:
        with self._client.open(f"http://{self.host}{path}", timeout=30) as response:
            return str(response.read().decode())


@contextmanager
def running_demo(videos: Sequence[str]) -> Iterator[Demo]:
    """Once every camera's video arrives."""
    options = ["--port", "0", "--busy", "--seconds", str(_LONGEST_RUN_S)]
    command = [sys.executable, "-m", "overhear", "demo", *options, "--", *videos]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            words = (word for line in process.stdout or () for word in line.split())
            if (link := next((word for word in words if "/sign-in?" in word), None)) is None:
                raise OverhearError("the demo did not start")
            demo, deadline = Demo(link), time.monotonic() + _START_S
            while not all(camera["frames"] for camera in demo.cameras()):
                if time.monotonic() > deadline:
                    raise OverhearError("the demo's cameras sent no video")
                time.sleep(0.2)
            yield demo
        finally:
            process.terminate()
            process.communicate()
