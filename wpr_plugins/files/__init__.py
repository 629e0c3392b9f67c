"""Relay networks in scenario files, and their designs in reports."""

from wpr_plugins.files.network import read_network

__all__ = ["read_network"]
