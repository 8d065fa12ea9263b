"""The pinned versions on cards agree with what the project says that it needs."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NODE = PROJECT["dependencies"]
BASE = NODE + PROJECT["optional-dependencies"]["base"]


@pytest.mark.parametrize(("file", "needs"), [("trixie-versions.txt", NODE), ("base-versions.txt", BASE)])
def test_every_dependency_is_pinned_to_a_version_that_we_allow(file, needs):
    lines = (ROOT / "deploy" / file).read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for need in map(Requirement, needs):
        assert [bound.operator for bound in need.specifier] == [">="]  # which `make test-oldest` reads
        assert pins[need.name] in need.specifier
