"""base.toml and node.toml: reading them however they were saved, checking them, and writing them."""

from overhear.config.base import BaseConfig
from overhear.config.kinds import parse_bit_rate, parse_size
from overhear.config.node import NodeConfig
from overhear.config.reader import load_any, load_base, load_node

__all__ = ["BaseConfig", "NodeConfig", "load_any", "load_base", "load_node", "parse_bit_rate", "parse_size"]
