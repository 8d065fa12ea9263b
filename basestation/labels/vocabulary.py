"""The three labels, and which of a model's classes count as each."""

_VEHICLES = "vehicle bicycle boat bus car motorbike motorcycle tractor train truck van"
_ANIMALS = "animal bear bird cat cow dog elephant giraffe horse sheep zebra"
LABELS = {"person": ["person", "pedestrian"], "vehicle": _VEHICLES.split(), "animal": _ANIMALS.split()}


def label_of(class_name: str) -> str | None:
    return next((label for label, names in LABELS.items() if class_name.lower() in names), None)
