"""Hook specifications, the registry, and solving a scenario through them."""

from monoopt.plugins.family import ProblemFamily, Settings
from monoopt.plugins.hookspecs import Command, hookimpl, hookspec
from monoopt.plugins.registry import Registry, build_registry, get_backend
from monoopt.plugins.solving import Job, prepare, solve_scenario

__all__ = [
    "Command",
    "Job",
    "ProblemFamily",
    "Registry",
    "Settings",
    "build_registry",
    "get_backend",
    "hookimpl",
    "hookspec",
    "prepare",
    "solve_scenario",
]
