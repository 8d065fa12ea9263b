"""A real `overhear base` and real `overhear node`s on loopback, with a link that can be cut and read."""

import select
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from itertools import pairwise

from basestation.ingest.keyring import Keyring
from basestation.recording import Recording
from node_agent.keyfile import write_key
from shared_proto.errors import MalformedError
from shared_proto.wire import messages, sealing
from shared_proto.wire.sealing import Kind
from tests.media import moving_pictures, write_video

RATE = 5


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"still waiting for {what}"
        time.sleep(0.005)


def _udp():
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.bind(("127.0.0.1", 0))
    return link


class Link(threading.Thread):
    """Carries one camera's datagrams. It has that camera's key, and so knows what was acknowledged."""

    def __init__(self, key, base_port):
        super().__init__(daemon=True)
        self.key, self._base, self._socket = key, ("127.0.0.1", base_port), _udp()
        self.port, self.up, self.acknowledged = self._socket.getsockname()[1], True, set()
        self._node, self._nonces, self._openers, self._closed = None, [], [], False
        self.start()

    def close(self):
        self._closed = True
        self.join()
        self._socket.close()

    def run(self):
        while not self._closed:
            if select.select([self._socket], [], [], 0.1)[0]:
                datagram, sender = self._socket.recvfrom(2048)
                self._node = self._node if sender == self._base else sender
                if self.up:
                    self._read(datagram)
                    self._socket.sendto(datagram, self._node if sender == self._base else self._base)

    def _read(self, datagram):
        kind, secret, said = sealing.header_of(datagram)[0], self.key.secret, []
        if kind is Kind.JOIN:
            self._nonces.append(sealing.nonce_of(datagram))
        for nonce in self._nonces if kind is Kind.WELCOME else ():
            with suppress(MalformedError):
                welcome, *said = messages.unpack(sealing.open_once(secret, datagram, nonce))
                key = sealing.downlink_key(secret, welcome.group_key, welcome.serial)
                self._openers.append(sealing.Opener(key))
        for opener in self._openers if kind is Kind.DOWN else ():
            with suppress(MalformedError):
                said = messages.unpack(opener.open(datagram))
        spans = [span for ack in said if isinstance(ack, messages.Ack) for span in ack.spans]
        new = {first.step(n) for first, last in spans for n in range(last - first.sequence + 1)}
        self.acknowledged = self.acknowledged | new


class Site(ExitStack):
    """Each camera plays a file of `seconds`, and ends once the base has all of it."""

    def __init__(self, folder, seconds, *, cameras=2, recording=None, spool=None, hold=2):
        super().__init__()
        self.folder, self.frames = folder, seconds * RATE
        self.recording = recording or folder / "recordings"
        with _udp() as free:
            port = free.getsockname()[1]
        (folder / "base.toml").write_text(
            f'[radio]\naddress = "127.0.0.1"\nport = {port}\n[video]\nqp = 20\nhold = {hold}\n'
            f'[recording]\nfolder = "{self.recording}"\n[dashboard]\nport = 0\n'
        )
        keyring = Keyring.create(folder / "site.keys")
        self.links = [Link(keyring.enroll(f"cam{n + 1}"), port) for n in range(cameras)]
        for link in self.links:
            self.callback(link.close)
            name = link.key.name
            write_key(folder / f"{name}.key", link.key)
            write_video(folder / f"{name}.mkv", moving_pictures(self.frames, offset=link.key.camera), RATE)
            (folder / f"{name}.toml").write_text(
                f'[node]\nkey = "{name}.key"\n[camera]\nsource = "{name}.mkv"\nencoder = "x264"\n'
                f'[radio]\nbase = "127.0.0.1"\nport = {link.port}\noverhear = false\n'
                f'[spool]\nfolder = "{spool or folder}/{name}.spool"\n'
            )

    @property
    def acknowledged(self):
        return set().union(*(link.acknowledged for link in self.links))

    def start(self):
        self.start_base()
        self.nodes = [self.run("node", link.key.name) for link in self.links]
        wait_for(lambda: all(link.acknowledged for link in self.links), "the first acknowledgements")

    def start_base(self):
        self.base = self.run("base", "base")
        wait_for(lambda: "Dashboard:" in self.log("base"), "the base")

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def check_complete(self):
        """Waits for the cameras to end."""
        assert [node.wait(180) for node in self.nodes] == [0] * len(self.nodes)
        self.base.terminate()
        assert self.base.wait(60) == 0
        with Recording(self.recording) as recording:
            for link in self.links:
                times = [time_ms for time_ms, _ in recording.frames(link.key.camera)]
                assert len(times) == self.frames
                assert max(b - a for a, b in pairwise(times)) < 1000
        assert self.run("verify", "verify", self.recording, "--decode").wait(120) == 0, self.log("verify")

    def run(self, command, name, *arguments):
        arguments = arguments or [self.folder / f"{name}.toml"]
        with (self.folder / f"{name}.log").open("w") as log:
            line = [sys.executable, "-u", "-m", "overhear", command, *arguments]
            process = subprocess.Popen(line, stdout=log, stderr=log)
        self.callback(process.wait)
        self.callback(process.kill)
        return process
