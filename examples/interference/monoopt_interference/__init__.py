"""Interference networks for monoopt: a plugin that uses only the public API."""

from monoopt_interference.efficiency import efficiency_problem
from monoopt_interference.network import Network
from monoopt_interference.sum_rate import sum_rate_problem

__all__ = ["Network", "efficiency_problem", "sum_rate_problem"]
