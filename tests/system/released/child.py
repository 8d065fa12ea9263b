"""Runs on the first release's code, not on this tree's: one NodeCore, driven over standard input and output.

Only plain values cross, since the two sides' classes differ.
"""

import pickle
import random
import sys
import zlib
from pathlib import Path

import numpy as np
from node_agent.coder import Shape
from node_agent.video.coder import VideoCoder
from shared_proto.messages import unpack
from shared_proto.record import Mode
from shared_proto.sealing import NodeKey

import node_agent
from node_agent import modes
from node_agent.core import NodeCore
from node_agent.spool import MemoryShelf, Spool

checksums = []


class Witnessed(VideoCoder):
    def produce(self, *, flush):
        if (record := super().produce(flush=flush)) is not None:
            checksums.extend(zlib.crc32(picture.tobytes()) for picture in self.latest.pictures)
        return record


def main():
    assert Path(node_agent.__file__).parents[1] == Path.cwd(), "this is not the released code"
    key, shape, base, wall_offset_ms = pickle.load(sys.stdin.buffer)
    core = NodeCore(
        NodeKey(*key),
        Shape(*shape),
        Spool(MemoryShelf(), key[0]),
        random.Random(key[0]).randbytes,
        base=base,
        wall_offset_ms=wall_offset_ms,
        coders={**modes.CODERS, Mode.VIDEO: Witnessed},
    )
    special = {
        "capture": lambda rows, now: core.capture(np.frombuffer(rows, np.uint8).reshape(-1, shape[0]), now),
        "drained": lambda: core.drained,
        "settings": lambda: core.context.orders.settings.values(),
        "dropped": lambda: dict(core.dropped),
        "unpack": lambda body: [type(message).__name__ for message in unpack(body)],
        "checksums": lambda: checksums,
    }
    while request := pickle.load(sys.stdin.buffer):
        name, *arguments = request
        pickle.dump((special.get(name) or getattr(core, name))(*arguments), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
