"""The pictures to measure on: sets of image files, each file one camera's view."""

from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from basestation.ingest.keyring import MAX_CAMERAS
from node_agent.capture import open_source
from node_agent.capture.files.images import IMAGE_SUFFIXES, list_images
from overhear.scene import SceneSource
from shared_proto.errors import OverhearError

UNRELATED = "unrelated"


def read(path: Path) -> NDArray[np.uint8]:
    return np.asarray(cv2.imdecode(np.frombuffer(path.read_bytes(), np.uint8), cv2.IMREAD_COLOR), np.uint8)


def find_sets(folder: Path) -> dict[str, list[Path]]:
    """The folder itself if it holds images, or else each folder in it. Their first pictures make one more."""
    try:
        folders = [folder] if _has_images(folder) else sorted(filter(_has_images, folder.iterdir()))
        sets = {each.resolve().name: list_images(each) for each in folders}
    except OSError as error:
        raise OverhearError(f"{folder}: {error.strerror}") from error
    if not sets:
        raise OverhearError(f"{folder} holds no images, and no folders of them")
    for name, paths in sets.items():
        if not 2 <= len(paths) <= MAX_CAMERAS:
            raise OverhearError(f"a set needs 2 to {MAX_CAMERAS} images, but {name} has {len(paths)}")
        for path in paths:
            open_source(str(path), pad=True).close()
    if len(sets) > 1:
        sets.setdefault(UNRELATED, [paths[0] for paths in sets.values()][:MAX_CAMERAS])
    return sets


def scene_set(scratch: Path) -> dict[str, list[Path]]:
    paths = [scratch / f"scene{camera}.png" for camera in range(3)]
    for camera, path in enumerate(paths):
        picture = next(SceneSource(camera, len(paths)).frames()).picture
        cv2.imwrite(str(path), cv2.cvtColor(picture, cv2.COLOR_YUV2BGR_I420))
    return {"scene (synthetic)": paths}


def _has_images(folder: Path) -> bool:
    if not folder.is_dir() or (folder.name.startswith(".") and folder.name != ".."):
        return False
    return any(p.suffix.lower() in IMAGE_SUFFIXES and not p.name.startswith(".") for p in folder.iterdir())
