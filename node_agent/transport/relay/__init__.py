"""Reaching the base through other cameras, and carrying their datagrams in turn."""

from node_agent.transport.relay.relay import UPSTREAM, Relay, Verdict

__all__ = ["UPSTREAM", "Relay", "Verdict"]
