from concurrent.futures import ThreadPoolExecutor

import numpy as np

from basestation.decoding.decoder import LiveDecoder
from basestation.decoding.queue import DecodeQueue
from basestation.modes.registry import DECODERS
from shared_proto.wire.record import Mode
from tests.modes.video.rig import recorded, site_of, views


def test_threads_decode_each_record_once_in_order_and_to_the_same_bits(tmp_path):
    queue, decodes, shown = DecodeQueue(), [], {camera: [] for camera in range(1, 6)}

    class Counting(DECODERS[Mode.VIDEO]):
        def decode(self, record, references):
            decodes.append(record.id)
            return super().decode(record, references)

    with site_of(tmp_path, views(3, 30) + views(2, 30, seed=1), references={2: 1, 3: 2, 5: 4}) as site:
        site.base.on_stored.append(queue.offer)
        site.run()
        site.recorder.sync()
        live, count = LiveDecoder(site.recording, lambda *_: None, {Mode.VIDEO: Counting}), len(queue)

        def work(_):
            while len(queue):
                with queue.turn(0.01) as arrival:
                    if arrival:
                        shown[arrival.record.id.camera] += live.decode(arrival.record).decoded.pictures

        with ThreadPoolExecutor(4) as threads:
            list(threads.map(work, range(4)))
        assert len(decodes) == count
        assert all(np.array_equal(pictures, recorded(site, camera)) for camera, pictures in shown.items())


def test_unrelated_cameras_do_not_wait_for_each_other(tmp_path):
    queue = DecodeQueue()
    with site_of(tmp_path, views(2, 3) + views(1, 3, seed=1), references={2: 1}) as site:
        site.base.on_stored.append(queue.offer)
        site.run()
    with queue.turn(0) as first, queue.turn(0) as second, queue.turn(0) as third:
        assert {first.record.id.camera, second.record.id.camera} == {1, 3}
        assert third is None
    with queue.turn(0) as last:
        assert last.record.id.camera == 2
