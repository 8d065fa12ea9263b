"""The model's own process, which has the lowest priority, and is the first to be ended for memory."""

import base64
import json
import os
import select
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from basestation.activity.detection.regions import Box
from basestation.labels import model_files
from basestation.labels.model import ObjectModel
from shared_proto.errors import OverhearError

_LOAD_S, _LOOK_S = 3600.0, 600.0  # a download over a poor link, and a base with no CPU to spare


class ModelProcess:
    """Methods raise OverhearError. `kill` may be called from any thread."""

    def __init__(self) -> None:
        # The hub's chunk cache would go to the home folder, which the service may not write.
        quiet = {
            "HF_HUB_DISABLE_XET": "1",
            "HF_HUB_DISABLE_TELEMETRY": "1",
            "HF_HUB_DISABLE_PROGRESS_BARS": "1",
        }
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | quiet | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                process_group=0,  # Ctrl-C is the base's to handle
            )
        except OSError as error:
            raise OverhearError(f"the model's process cannot start: {error.strerror}") from error
        self.kill = self._process.kill

    def load(self, model: str | Path, cache: Path) -> None:
        """A string is a name on the hub."""
        self._ask({"path" if isinstance(model, Path) else "name": str(model), "cache": str(cache)}, _LOAD_S)

    def look(self, jpeg: bytes, box: Box) -> dict[str, float]:
        return self._ask({"jpeg": base64.b64encode(jpeg).decode(), "box": box}, _LOOK_S)

    def close(self) -> None:
        with suppress(OSError), self._process:
            self.kill()

    def _ask(self, request: dict[str, object], patience_s: float) -> dict[str, Any]:
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(json.dumps(request).encode() + b"\n")
            self._process.stdin.flush()
            if not select.select([self._process.stdout], [], [], patience_s)[0]:
                raise OverhearError(f"the model gave no answer in {patience_s / 60:.0f} minutes")
            answer: dict[str, Any] = json.loads(self._process.stdout.readline())
        except (OSError, ValueError):
            raise OverhearError("the model's process ended; it may have lacked memory") from None
        if "fault" in answer:
            raise OverhearError(answer["fault"])
        return answer


def _serve() -> None:
    os.nice(19)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    out, sys.stdout = sys.stdout, sys.stderr
    model = None
    for request in map(json.loads, sys.stdin):
        answer: object = {}
        try:
            if model:
                answer = model.look(base64.b64decode(request["jpeg"]), request["box"])
            elif "path" in request:
                model = ObjectModel(model_files.on_disk(Path(request["path"])))
            else:
                model = ObjectModel(model_files.from_hub(request["name"], Path(request["cache"])))
        except Exception as error:
            answer = {
                "fault": str(error) if isinstance(error, OverhearError) else f"the model failed: {error}"
            }
        print(json.dumps(answer), file=out, flush=True)


if __name__ == "__main__":
    _serve()
