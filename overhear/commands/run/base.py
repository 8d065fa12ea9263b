"""`overhear base`: the base station, with its dashboard."""

import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from basestation.clock.system_clock import steady
from basestation.ingest.keyring import Keyring
from basestation.labels.labeller import Labeller
from basestation.labels.model_files import DEFAULT_MODEL
from basestation.service import BaseService
from basestation.updates.manager import UpdateManager
from basestation.web.dashboard import Dashboard
from basestation.web.service import STALLED_S
from basestation.web.serving.supervisor import Supervisor
from overhear.commands import options, signals
from overhear.config import BaseConfig, load_base
from overhear.site.running import ServedSite
from overhear.update import launcher
from overhear.update.installer import installer_for
from overhear.watchdog import Watchdog

_DAY_MS = 86_400_000


def base(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The base's settings.")] = Path("base.toml"),
) -> None:
    """Receive, record and serve the cameras of one site, until interrupted."""
    config, stopping = load_base(file), threading.Event()
    options.log_to_terminal()
    signals.on_interrupt(stopping.set)

    def signer() -> bytes:
        return Keyring.open(config.site.keys).signer

    installer = installer_for(config.file, "base", signer())
    with ExitStack() as stack:
        service = stack.enter_context(_service(config))
        service.log("started", f"The base started, running Overhear {installer.version}")
        updates = UpdateManager(installer, service.locked_core, signer, steady)
        _say(f"Cameras send to UDP {service.address[0]}:{service.address[1]}")
        labeller = stack.enter_context(_labeller(config, service)) if config.labels.enabled else None
        supervisor = Supervisor(service, lambda: _dashboard(config, service, labeller, updates), _say)
        stack.enter_context(supervisor)
        watchdog = Watchdog()
        watchdog.ready()
        while not stopping.wait(1) and not installer.tend():
            service.check()
            if service.stalled_s() < STALLED_S:
                watchdog.feed(time.monotonic())
            updates.tend(is_well=supervisor.is_serving and service.stalled_s() < STALLED_S)
        cause = "was told to stop" if stopping.is_set() else "restarts, to change its version"
        service.log("stopped", f"The base {cause}")
    if not stopping.is_set():
        launcher.restart(["base", str(file)])


def _say(text: str) -> None:
    with suppress(OSError):  # the output may be a file on a full disk, or a pipe that nobody reads any more
        typer.echo(text)


def _service(config: BaseConfig) -> BaseService:
    video, recording = config.video, config.recording
    return BaseService(
        Keyring.open(config.site.keys),
        recording.folder,
        address=(config.radio.address, config.radio.port),
        settings=config.settings,
        planner=video.planner,
        budget=video.budget,
        beacon=config.radio.beacon,
        routes=config.mesh.routes,
        keep_ms=round(recording.keep_days * _DAY_MS) if recording.keep_days else None,
        max_bytes=recording.max_size,
        min_free=recording.min_free,
    )


def _labeller(config: BaseConfig, service: BaseService) -> Labeller:
    model, cache = (
        config.labels.file or config.labels.model or DEFAULT_MODEL,
        config.dashboard.state / "models",
    )
    return Labeller(service.activity.store, service, model, cache, config.labels.confidence)


def _dashboard(
    config: BaseConfig, service: BaseService, labeller: Labeller | None, updates: UpdateManager
) -> Dashboard:
    return Dashboard(
        service,
        state_folder=config.dashboard.state,
        address=config.dashboard.address,
        port=config.dashboard.port,
        tls=config.dashboard.tls,
        certificate=config.dashboard.certificate,
        key=config.dashboard.key,
        title=config.site.name,
        rtsp=config.outputs.rtsp,
        rtsp_accept_delay=config.outputs.rtsp_accept_delay,
        webhook=config.outputs.webhook,
        webhook_activity=config.outputs.webhook_activity,
        labeller=labeller,
        tolerant=True,
        updates=updates,
        site_folder=ServedSite(config),
    )
