"""The tree stays one that a newcomer can find their way in."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = "shared_proto", "node_agent", "basestation", "overhear"


def modules(*packages):
    return [path for package in packages for path in (ROOT / package).rglob("*.py")]


def test_no_folder_has_more_than_eight_loose_modules():
    counts = Counter(path.parent for path in modules(*PACKAGES, "tests") if path.name != "__init__.py")
    assert {str(folder.relative_to(ROOT)): count for folder, count in counts.items() if count > 8} == {}


def test_every_package_says_what_it_is_for():
    packages = [path for path in modules(*PACKAGES) if path.name == "__init__.py"]
    assert [path for path in packages if not ast.get_docstring(ast.parse(path.read_text()))] == []


def test_no_class_name_is_used_twice():
    statements = (node for path in modules(*PACKAGES) for node in ast.parse(path.read_text()).body)
    names = Counter(node.name for node in statements if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


def test_only_the_modes_own_code_names_a_mode():
    """All else asks `shared_proto.modes.registry` for a mode's traits. A gap is no coding mode."""
    own = (
        "shared_proto/modes/",
        "node_agent/modes/",
        "basestation/modes/",
        "overhear/bench/",
        "overhear/commands/mode_setup.py",
    )
    naming = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in modules(*PACKAGES)
        if not path.relative_to(ROOT).as_posix().startswith(own)
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "Mode" and node.attr != "GAP"
    ]
    assert naming == []


def test_only_its_own_module_changes_a_part_of_a_cameras_state():
    parts = {"link", "intake", "reports", "stored", "placement", "delivery", "gear"}
    changing = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in modules("basestation")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(getattr(node, "ctx", None), ast.Store | ast.Del)
        for field in ast.walk(node)
        if isinstance(field, ast.Attribute) and getattr(field.value, "attr", "") in parts
    ]
    assert changing == []
