"""Runs a detector of the DETR family, such as D-FINE or RT-DETR, on the place where something moved."""

import json
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from basestation.activity.detection.regions import Box
from basestation.labels.model_files import ModelFiles
from basestation.labels.vocabulary import LABELS, label_of
from shared_proto.errors import OverhearError

_CONTEXT = 2.5  # a crop is this many times as wide as what moved
_LEAST_CROP = 160  # pixels
_SHARED = 0.3  # of the smaller of two boxes, for them to be one thing
_OUTPUTS = ["logits", "pred_boxes"]


class ObjectModel:
    def __init__(self, files: ModelFiles) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        try:
            self._session = onnxruntime.InferenceSession(
                str(files.network), options, ["CPUExecutionProvider"]
            )
        except Exception as error:  # its errors share no other base
            raise OverhearError(f"ONNX Runtime cannot load {files.network}: {error}") from error
        self._inputs = {each.name: each.shape for each in self._session.get_inputs()}
        outputs = {each.name for each in self._session.get_outputs()}
        if self._inputs.keys() - {"pixel_mask"} != {"pixel_values"} or not outputs.issuperset(_OUTPUTS):
            raise OverhearError(f"{files.network} must take pixel_values, and give logits and pred_boxes")
        try:
            config, preprocessor = (json.loads(path.read_bytes()) for path in files[1:])
            self._describe(config["id2label"], preprocessor)
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise OverhearError(f"cannot use the JSON files in {files.config.parent}: {error!r}") from error
        if not any(self._classes.values()):
            raise OverhearError(f"{files.config} names no kind of person, vehicle or animal")
        if self._run(np.zeros((8, 8, 3), np.uint8))[0].shape[1] < self._class_count:
            raise OverhearError(f"{files.config} names more classes than the model has")

    def _describe(self, names: dict[str, str], preprocessor: dict[str, Any]) -> None:
        self._class_count = 1 + max(map(int, names))
        self._classes = {
            label: [int(number) for number, name in names.items() if label_of(name) == label]
            for label in LABELS
        }
        size = preprocessor.get("size", 640)
        side = size.get("height") or size["shortest_edge"] if isinstance(size, dict) else size
        height, width = (each if isinstance(each, int) else side for each in self._inputs["pixel_values"][2:])
        self._size = int(width), int(height)
        scale = preprocessor.get("rescale_factor", 1 / 255) if preprocessor.get("do_rescale", True) else 1
        mean, spread = 0, 1
        if preprocessor.get("do_normalize"):
            mean, spread = preprocessor["image_mean"], preprocessor["image_std"]
        self._gain, self._offset = scale / np.array(spread, float), np.array(mean, float) / spread

    def look(self, jpeg: bytes, moved: Box) -> dict[str, float]:
        """Each label's best score among the things at that box, so that a parked car labels nothing."""
        picture = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR) if jpeg else None
        if picture is None:
            return {}
        whole = np.array(picture.shape[1::-1])
        box = np.reshape(moved, (2, 2)) * whole
        extent = np.minimum(whole, max(_LEAST_CROP, round(_CONTEXT * (box[1] - box[0]).max())))
        left, top = corner = np.clip(box.mean(0) - extent / 2, 0, whole - extent).astype(int)
        scores, boxes = self._run(picture[top : top + extent[1], left : left + extent[0], ::-1])
        low, high = (box - corner) / extent
        starts, ends = boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, :2] + boxes[:, 2:] / 2
        shared = np.clip(np.minimum(ends, high) - np.maximum(starts, low), 0, None).prod(1)
        there = shared > _SHARED * np.minimum(boxes[:, 2:].prod(1), (high - low).prod())
        return {label: float(scores[there][:, own].max(initial=0)) for label, own in self._classes.items()}

    def _run(self, rgb: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """A score for each class, and a box as its centre and size in shares, for each candidate."""
        pixels = cv2.resize(np.ascontiguousarray(rgb), self._size) * self._gain - self._offset
        feed: dict[str, NDArray[Any]] = {"pixel_values": pixels.transpose(2, 0, 1)[None].astype(np.float32)}
        if shape := self._inputs.get("pixel_mask"):
            sides = zip(shape[1:], self._size[::-1], strict=True)
            feed["pixel_mask"] = np.ones(
                (1, *(n if isinstance(n, int) else own for n, own in sides)), np.int64
            )
        (logits,), (boxes,) = self._session.run(_OUTPUTS, feed)
        if logits.shape[1] > self._class_count:  # DETR itself has a last class for "nothing"
            odds = np.exp(logits - logits.max(1, keepdims=True))
            return odds / odds.sum(1, keepdims=True), boxes
        return (1 + np.tanh(logits / 2)) / 2, boxes
