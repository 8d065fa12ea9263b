"""Finds a model on disk or on the Hugging Face hub. Its layout is that of Transformers' ONNX exports."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from shared_proto.errors import OverhearError

# D-FINE-S, Apache-2.0. The revision is fixed, so that nobody can change what a base downloads.
DEFAULT_MODEL = "onnx-community/dfine_s_coco-ONNX@a3cf03147a9b86c78475139115c8ac142577352d"

_NETWORKS = "onnx/model.onnx", "model.onnx"
_DESCRIPTIONS = "config.json", "preprocessor_config.json"


class ModelFiles(NamedTuple):
    network: Path
    config: Path
    preprocessor: Path


def on_disk(path: Path) -> ModelFiles:
    """`path` is the ONNX file, or the folder that has it."""
    network = next((each for each in (path, *(path / name for name in _NETWORKS)) if each.is_file()), None)
    if network is None:
        raise OverhearError(f"{path} is neither an ONNX file nor a folder with a model.onnx")
    for folder in network.parent, network.parent.parent:
        if all((folder / name).is_file() for name in _DESCRIPTIONS):
            return ModelFiles(network, *(folder / name for name in _DESCRIPTIONS))
    raise OverhearError(f"{network} needs its {' and '.join(_DESCRIPTIONS)} beside it")


def from_hub(name: str, cache: Path) -> ModelFiles:
    """Once it is in the cache, nothing is asked of the hub."""
    from huggingface_hub import snapshot_download

    repository, _, revision = name.partition("@")

    def fetch(offline: bool) -> Path:
        wanted = [*_NETWORKS, *_DESCRIPTIONS]
        return Path(
            snapshot_download(
                repository,
                revision=revision or None,
                cache_dir=cache,
                allow_patterns=wanted,
                local_files_only=offline,
            )
        )

    with suppress(Exception):
        return on_disk(fetch(offline=True))
    try:
        cache.mkdir(parents=True, exist_ok=True)
        (cache / "CACHEDIR.TAG").write_text(
            "Signature: 8a477f597d28d172789f06886806bc55\n"
        )  # backups skip it
        folder = fetch(offline=False)
    except Exception as error:  # the hub's HTTP library, and so its errors, differ between releases
        raise OverhearError(
            f"cannot download {repository} ({type(error).__name__}); check its name and the internet"
        ) from error
    if not any((folder / each).is_file() for each in _NETWORKS):
        raise OverhearError(f"{repository} has no ONNX file; name an export of it")
    return on_disk(folder)
