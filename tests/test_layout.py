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
