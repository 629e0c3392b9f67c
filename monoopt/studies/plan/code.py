"""Which of the user's own code each case of a study rests on.

What travels to the workers by value is digested from memory, and what they import is digested from
its source. A module's definition counts for every case, unless only other cases reach it.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import attrs

from monoopt.plugins import Registry
from monoopt.plugins.registry import all_plugins, plugin_files, plugin_objects, plugin_offers
from monoopt.studies.plan.digests import Reach, is_own_definition, is_own_module
from monoopt.studies.plan.modules import (
    INDIRECT,
    Definition,
    definitions,
    own_modules,
    search_path,
)

Code = dict[str, dict[str, str]]
"""For each case, the digest of each part of its code."""

FUNCTION = "function"
"""The name of the part that is a case's own function."""


@attrs.frozen(eq=False)
class _Entry:
    """What an own plugin returns from a hook.

    Attributes:
        name: What scenarios call it.
        part: Its name in messages.
        handles: The names by which the plugin's hook may refer to it.
    """

    name: str
    part: str
    plugin: object
    reach: Reach
    handles: frozenset[str]


def plugin_code(
    registry: Registry, words: Mapping[str, Collection[str]]
) -> tuple[Code, dict[str, Path]]:
    """Return each case's code, and the file of each module that the workers will import for it.

    Args:
        registry: The plugins.
        words: The texts in each case's scenario, among which are the names of what it uses.
    """
    plugins = [plugin for plugin in all_plugins(registry) if _is_own(plugin)]
    entries = [entry for plugin in plugins for entry in _entries(registry, plugin)]
    named = {case: _named(entries, texts) for case, texts in words.items()}
    claimed = {entry for each in named.values() for entry in each}
    files, objects = plugin_files(registry), plugin_objects(registry)
    # An editable install counts only if the study uses it.
    used = [*objects, *(entry.plugin for entry in claimed)]
    used += [plugin for plugin in plugins if _file(plugin) in files]
    entries = [entry for entry in entries if any(entry.plugin is it for it in used)]
    sent = [it for it in objects if not isinstance(it, ModuleType)]
    by_value = [entry for entry in entries if any(entry.plugin is it for it in sent)]
    names = [it.__name__ if isinstance(it, ModuleType) else type(it).__module__ for it in used]
    names += [name for entry in by_value for name in entry.reach.modules | entry.reach.imports]
    modules = own_modules(names, files, search_path(files))
    source = definitions({**_by_name(files), **modules})
    code = {}
    for case, own in named.items():
        others = claimed - own
        kept = [entry for entry in entries if entry not in others]
        code[case] = {entry.part: entry.reach.digest for entry in kept if entry in by_value}
        ours, theirs = (
            {word for entry in group for word in entry.reach.words | entry.handles}
            for group in (kept, others)
        )
        handles = {name for entry in others for name in entry.handles}
        code[case] |= source_code(source, ours, theirs, handles)
    return code, modules


def source_code(
    source: Mapping[str, Definition],
    ours: set[str],
    theirs: set[str],
    offered: Collection[str] = (),
) -> dict[str, str]:
    """Return the digests of the definitions in `source` that count for one case.

    Args:
        source: The definitions.
        ours: The names that this case uses.
        theirs: The names that other cases use.
        offered: The names of those cases' entries, which a hook mentions without using them.
    """
    foreign = _closure(source.values(), theirs, offered)
    shared = {it.name for it in source.values() if not it.name or it.name not in foreign}
    reached = _closure(source.values(), ours | shared, offered)
    takes_all = not INDIRECT.isdisjoint(reached)
    return {part: it.digest for part, it in source.items() if takes_all or it.name in reached}


def _closure(source: Collection[Definition], names: set[str], offered: Collection[str]) -> set[str]:
    """Return `names` with all that their definitions mention, directly or not."""
    reached, new = set(names), names
    while new:
        mentions = (
            it.mentions.difference(offered) if it.name.startswith("monoopt_") else it.mentions
            for it in source
            if it.name in new
        )
        new = set[str]().union(*mentions) - reached - {""}
        reached |= new
    return reached


def _named(entries: Collection[_Entry], words: Iterable[str]) -> set[_Entry]:
    """Return the entries that `words` name, and those that their code looks up in turn."""
    found: set[_Entry] = set()
    words = set(words)
    # Code that calls `Registry.entries` may use any of them.
    while new := {it for it in entries if it.name in words or "entries" in words} - found:
        found |= new
        words = words.union(*(entry.reach.words for entry in new))
    return found


def _entries(registry: Registry, plugin: object) -> Iterator[_Entry]:
    members = vars(plugin) if isinstance(plugin, ModuleType) else {}
    for hook, entry in plugin_offers(registry, plugin):
        held = [type(entry), *_attributes(entry)]
        handles = {it.__name__ for it in held if isinstance(it, FunctionType | type)}
        handles |= {name for name, member in members.items() if member is entry}
        part = f"{entry.name} of {hook}"
        yield _Entry(entry.name, part, plugin, Reach(entry), frozenset(handles))


def _attributes(entry: Any) -> Iterable[object]:
    if attrs.has(type(entry)):
        return attrs.astuple(entry, recurse=False)
    return getattr(entry, "__dict__", {}).values()


def _is_own(plugin: object) -> bool:
    if isinstance(plugin, ModuleType):
        return is_own_module(plugin)
    # A library's container, such as a `SimpleNamespace`, may hold the user's hooks.
    return is_own_definition(type(plugin)) or bool(Reach(plugin).modules)


def _file(plugin: object) -> Path:
    return Path(getattr(plugin, "__file__", None) or "")


def _by_name(files: Iterable[Path]) -> dict[str, Path]:
    named: dict[str, Path] = {}
    for file in files:
        name = file.name
        while name in named:
            name += "'"
        named[name] = file
    return named
