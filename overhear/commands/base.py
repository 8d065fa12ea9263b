"""`overhear base`: the base station, with its dashboard."""

import threading
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from basestation.keyring import Keyring
from basestation.service import BaseService
from basestation.web import Dashboard
from overhear.commands import options, signals
from overhear.config import BaseConfig, load_base
from overhear.watchdog import Watchdog
from shared_proto.settings import Settings
from shared_proto.stills.schedule import Schedule

_DAY_MS = 86_400_000


def base(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The base's settings.")] = Path("base.toml"),
) -> None:
    """Receive, record and serve the cameras of one site, until interrupted."""
    config, stopping = load_base(file), threading.Event()
    options.log_to_terminal()
    signals.on_interrupt(stopping.set)
    with ExitStack() as stack:
        service = stack.enter_context(_service(config))
        dashboard = _dashboard(config, service)
        stack.callback(dashboard.stop)
        dashboard.start()
        typer.echo(f"Cameras send to UDP {service.address[0]}:{service.address[1]}")
        typer.echo(f"Dashboard: {dashboard.url}")
        if dashboard.fingerprint:
            typer.echo(f"Its certificate's SHA-256 fingerprint: {dashboard.fingerprint}")
        if password := dashboard.accounts.create_first_admin():
            typer.echo(f"Sign in as admin, with the password {password}")
        watchdog = Watchdog()
        watchdog.ready()
        while not stopping.wait(1):
            service.check()
            watchdog.feed(service.status().now_ms)  # which waits for the lock that a stuck thread would hold


def _service(config: BaseConfig) -> BaseService:
    video, recording = config.video, config.recording
    return BaseService(
        Keyring.open(config.site.keys),
        recording.folder,
        address=(config.radio.address, config.radio.port),
        settings=Settings(
            qp=video.qp,
            preset=video.preset,
            batch=video.batch or 0,
            key_interval=video.key_interval or 0,
            inter_view=video.inter_view,
        ).changed({"mode": video.mode, **Schedule(**asdict(config.stills)).options()}),
        planner=video.planner,
        budget=video.budget,
        beacon=config.radio.beacon,
        routes=config.mesh.routes,
        keep_ms=round(recording.keep_days * _DAY_MS) if recording.keep_days else None,
        max_bytes=recording.max_size,
    )


def _dashboard(config: BaseConfig, service: BaseService) -> Dashboard:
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
        webhook=config.outputs.webhook,
    )
