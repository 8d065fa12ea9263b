from pathlib import Path
from typing import Annotated

import typer

from overhear.config import BaseConfig, load_any
from overhear.config.schema import described


def check(file: Annotated[Path, typer.Argument(metavar="FILE", help="A base.toml or a node.toml.")]) -> None:
    """Check a settings file, and print the settings in force without their secrets."""
    config = load_any(file)
    print(f"# Valid settings for a {'base station' if isinstance(config, BaseConfig) else 'camera'}.")
    print(described(config), end="")
