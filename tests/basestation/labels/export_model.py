"""Exports DETR to the folder that is named, for `make test-labels`. It needs torch and transformers."""

import sys
from pathlib import Path

MODEL = "facebook/detr-resnet-50"
SIDE = 480  # the pictures that it is given are crops of at most 640 pixels


def export(folder):
    import torch

    try:
        import torchvision  # noqa: F401
    except RuntimeError:  # it was built for another variant of torch; DETR needs none of its operators
        for name in "nms", "qnms":
            torch.library.define(f"torchvision::{name}", "(Tensor dets, Tensor scores, float iou) -> Tensor")
    from transformers import AutoImageProcessor, AutoModelForObjectDetection

    class Outputs(torch.nn.Module):
        def __init__(self, model):
            super().__init__()
            self.model = model

        def forward(self, pixel_values):
            found = self.model(pixel_values=pixel_values)
            return found.logits, found.pred_boxes

    model = AutoModelForObjectDetection.from_pretrained(MODEL, attn_implementation="eager")
    model.config.save_pretrained(folder)
    AutoImageProcessor.from_pretrained(MODEL).save_pretrained(folder)
    torch.onnx.export(
        Outputs(model).eval(),
        (torch.zeros(1, 3, SIDE, SIDE),),
        folder / "model.onnx",
        input_names=["pixel_values"],
        output_names=["logits", "pred_boxes"],
        opset_version=17,
        dynamo=False,
    )


if __name__ == "__main__":
    export(Path(sys.argv[1]))
