"""Hook specifications, the registry, and solving a scenario through them.

`hookspecs` and `family` say what a plugin provides, `loading` and `registry` collect it, and
`solving` runs it. No bound is computed here, but two files must pass one on truly: `solving` adds
the assumptions of a family's searches to its result, and `_output` rounds a printed bound outwards.
"""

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
