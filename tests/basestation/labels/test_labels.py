"""ONNX Runtime itself, with a model that calls a red picture a person and a blue one a car."""

import json

import cv2
import numpy as np
import pytest

from basestation.activity.events import Glimpse
from basestation.labels import labeller, model_files
from basestation.labels.labeller import Labeller
from basestation.labels.model import ObjectModel
from shared_proto.errors import OverhearError
from tests.basestation.activity.yard import sighting
from tests.basestation.web.conftest import eventually
from tests.basestation.web.site import FakeBase

MIDDLE = 0.45, 0.4, 0.55, 0.6


def jpeg(blue=0, red=0):
    return cv2.imencode(".jpg", np.full((90, 160, 3), (blue, 0, red), np.uint8))[1].tobytes()


def tiny_model(folder, *, with_nothing=False, output="logits"):
    """Its one candidate is in the middle. `with_nothing` makes it like DETR, and otherwise like D-FINE."""
    pytest.importorskip("onnxruntime")
    onnx, classes = pytest.importorskip("onnx"), 3 + with_nothing
    weights = 8 * np.eye(3, classes)
    text = f"""<ir_version: 8, opset_import: ["" : 13]>
        tiny (float[1,3,h,w] pixel_values) => (float[1,1,{classes}] {output}, float[1,1,4] pred_boxes)
        <float[3,{classes}] weights = {{{",".join(map(str, weights.flat))}}},
         float[1,1,4] box = {{0.5,0.5,0.1,0.2}},
         float[1,1,{classes}] bias = {{-4,-4,-4{",0" * with_nothing}}}> {{
            colour = ReduceMean <axes = [2, 3], keepdims = 0> (pixel_values)
            raw = MatMul(colour, weights)
            {output} = Add(raw, bias)
            pred_boxes = Identity(box)
        }}"""
    (folder / "onnx").mkdir(parents=True)
    onnx.save(onnx.parser.parse_model(text), folder / "onnx/model.onnx")
    (folder / "config.json").write_text(json.dumps({"id2label": {"0": "person", "1": "sofa", "2": "Car"}}))
    preprocessor = {"size": {"height": 32, "width": 32}, "image_mean": [0.5] * 3, "image_std": [0.5] * 3}
    (folder / "preprocessor_config.json").write_text(
        json.dumps(preprocessor | {"do_normalize": with_nothing})
    )
    return folder


@pytest.mark.parametrize("with_nothing", [False, True])
def test_only_what_is_where_something_moved_gets_a_score(tmp_path, with_nothing):
    model = ObjectModel(
        model_files.on_disk(tiny_model(tmp_path, with_nothing=with_nothing) / "onnx/model.onnx")
    )
    expected = {"person": 0.98, "vehicle": 0, "animal": 0}
    assert model.look(jpeg(red=255), MIDDLE) == pytest.approx(expected, abs=0.02)
    assert model.look(jpeg(blue=255), MIDDLE)["vehicle"] > 0.9
    assert model.look(jpeg(red=128), MIDDLE)["person"] == pytest.approx(
        0.02 if with_nothing else 0.5, abs=0.02
    )
    assert model.look(jpeg(blue=255), (0, 0, 0.1, 0.1))["vehicle"] == 0
    assert model.look(b"", MIDDLE) == model.look(b"no picture", MIDDLE) == {}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("onnx/model.onnx", "text", "cannot load"),
        ("onnx/model.onnx", None, "neither an ONNX file"),
        ("config.json", None, "beside it"),
        ("config.json", "[]", "cannot use the JSON"),
        ("config.json", '{"id2label": {"0": "sofa"}}', "no kind of person"),
        ("config.json", '{"id2label": {"9": "dog"}}', "more classes"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(tmp_path, name, content, cause):
    path = tiny_model(tmp_path) / name
    path.write_text(content) if content else path.unlink()
    with pytest.raises(OverhearError, match=cause):
        ObjectModel(model_files.on_disk(tmp_path))


def test_a_model_of_another_family_is_refused(tmp_path):
    with pytest.raises(OverhearError, match="give logits and pred_boxes"):
        ObjectModel(model_files.on_disk(tiny_model(tmp_path, output="output0")))


@pytest.mark.slow
def test_a_downloaded_model_needs_no_hub(tmp_path, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("huggingface_hub.constants"), "HF_HUB_OFFLINE", True)
    repository, revision = model_files.DEFAULT_MODEL.split("@")
    with pytest.raises(OverhearError, match=f"cannot download {repository}"):
        model_files.from_hub(model_files.DEFAULT_MODEL, tmp_path)
    folder = tiny_model(tmp_path / f"models--{repository.replace('/', '--')}/snapshots/{revision}")
    assert model_files.from_hub(model_files.DEFAULT_MODEL, tmp_path).network == folder / "onnx/model.onnx"


@pytest.fixture
def base(tmp_path):
    with FakeBase(tmp_path / "recording", ("gate", "yard"), 1000) as base:
        yield base


def test_events_are_labelled_as_they_go_on_and_after_a_crash(base, tmp_path, monkeypatch):
    monkeypatch.setattr(labeller, "RETRY_S", (0.05,))
    store, now_ms = base.activity.store, base.now_ms()

    def save(number, ago_s, length_s, **fields):
        start_ms = now_ms - 1000 * ago_s
        store.journal.save(
            sighting(number, 1, start_ms, start_ms + 1000 * length_s, MIDDLE, **fields),
            store.preferences.get(),
        )

    def has(number, *labels):
        return eventually(lambda: store.event(number).labels == labels, 120)

    save(1, 8 * 86_400, 1, picture=jpeg(red=255))
    save(2, 3600, 1, picture=jpeg(red=255))
    save(3, 1800, 1, picture=jpeg(red=255))
    store.journal.set_labels(3, ["postman"])
    with Labeller(store, base, tiny_model(tmp_path / "model"), tmp_path / "cache") as running:
        has(2, "person")
        save(4, 60, 1, picture=jpeg(red=255), ongoing=True)
        has(4, "person")
        running._process.kill()
        save(4, 60, 30, picture=jpeg(red=255), previews=[(Glimpse(now_ms - 40_000, MIDDLE), jpeg(blue=255))])
        has(4, "person", "vehicle")
        assert (running.state, base.alerts) == ("working", {})
    assert (store.event(1).labels, store.event(3).labels) == ((), ("postman",))
    assert store.ask(labeller._unlabelled, now_ms - labeller.OLDEST_MS) == []


def test_without_the_extra_an_alert_says_how_to_get_it(base, tmp_path, monkeypatch):
    monkeypatch.setattr(labeller, "is_installed", lambda: False)
    with Labeller(base.activity.store, base, tmp_path, tmp_path):
        assert "[base,labels]" in eventually(lambda: list(base.alerts.values()))[0].text
