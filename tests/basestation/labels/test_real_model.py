"""`make test-labels`: a real detector. FOOTAGE is a video of people, with no vehicle or animal in it."""

import os
import time
from contextlib import ExitStack
from pathlib import Path

import cv2
import pytest

from basestation.activity.analysis.camera import CameraAnalysis
from basestation.activity.events import EventFilter, Reviewer
from basestation.activity.store import queries
from basestation.labels import labeller, model_files
from basestation.labels.labeller import Labeller
from basestation.labels.model import ObjectModel
from shared_proto.media.decoding import Decoded
from shared_proto.wire.record import Mode, Record, RecordId
from tests.basestation.activity.yard import ground
from tests.basestation.web.conftest import eventually
from tests.basestation.web.site import FakeBase

DETECTOR, FOOTAGE = os.environ.get("DETECTOR"), os.environ.get("FOOTAGE")
CONFIDENCE = 0.9  # DETR's usual threshold: its scores run higher than those of its successors
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not DETECTOR, reason="run `make test-labels`")]


def test_bare_ground_gets_no_label():
    model, began = ObjectModel(model_files.on_disk(Path(DETECTOR))), time.process_time()
    scores = model.look(cv2.imencode(".jpg", ground().astype("uint8"))[1].tobytes(), (0.4, 0.4, 0.6, 0.6))
    print(f"\nOne picture takes {time.process_time() - began:.2f} s of CPU.")
    assert len(scores) == 3 and max(scores.values()) < CONFIDENCE


def analyse(path, store, start_ms):
    video, analysis, number = cv2.VideoCapture(path), CameraAnalysis(1, store.journal), 0
    while (frame := video.read()[1]) is not None:
        time_ms = start_ms + round(video.get(cv2.CAP_PROP_POS_MSEC))
        record = Record(RecordId(1, 7, number := number + 1), Mode.VIDEO, (time_ms,), b"")
        analysis.add(
            Decoded.of(record, [cv2.cvtColor(frame, cv2.COLOR_BGR2YUV_I420)]), store.preferences.get()
        )
    analysis.pause()


@pytest.mark.skipif(not FOOTAGE, reason="name a video with FOOTAGE=")
def test_every_visit_is_a_person_and_nothing_else(tmp_path):
    with ExitStack() as stack:
        base = stack.enter_context(FakeBase(tmp_path, ("room",), 1000))
        store, start_ms = base.activity.store, base.now_ms()
        analyse(FOOTAGE, store, start_ms)
        stack.enter_context(Labeller(store, base, Path(DETECTOR), tmp_path, CONFIDENCE))
        eventually(lambda: base.alerts or not store.ask(labeller._unlabelled, 0), 1800)
        events = [event for _, event in store.ask(queries.page, Reviewer(), EventFilter(), 1000)]
    for event in reversed(events):
        print(
            f"{(event.start_ms - start_ms) / 1000:.0f}–{(event.end_ms - start_ms) / 1000:.0f} s",
            *event.labels,
        )
    assert not base.alerts and {event.labels for event in events} == {("person",)}
