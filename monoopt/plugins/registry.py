"""What the plugins offer, by name."""

import importlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.metadata import entry_points
from os import PathLike
from pathlib import Path
from types import MappingProxyType, ModuleType
from typing import Any

import pluggy

from monoopt.conic import Backend
from monoopt.errors import InputError, PluginError
from monoopt.plugins import hookspecs
from monoopt.plugins.family import ProblemFamily
from monoopt.plugins.hookspecs import Command
from monoopt.plugins.loading import explain, load_file
from monoopt.search.driver import ALGORITHMS
from monoopt.search.run import Algorithm

DEFAULT_BACKEND = "clarabel"

_KINDS = {
    "monoopt_problems": ProblemFamily,
    "monoopt_backends": Backend,
    "monoopt_algorithms": Algorithm,
    "monoopt_commands": Command,
}


class Registry:
    """The entries of every hook. `build_registry` makes one. It pickles as its recipe.

    Attributes:
        broken: Why each installed plugin that was left out does not work, by its name.
    """

    def __init__(self, plugins: tuple[object, ...], files: tuple[Path, ...]) -> None:
        self._plugins, self._files = plugins, files
        self._entries: dict[str, dict[str, Any]] = defaultdict(dict)
        self.broken: dict[str, str] = {}
        self._builder = _Builder(self)

    @property
    def problems(self) -> Mapping[str, ProblemFamily[Any]]:
        """The problem families."""
        return self.entries("monoopt_problems")

    @property
    def backends(self) -> Mapping[str, Backend]:
        """The backends, usable here or not."""
        return self.entries("monoopt_backends")

    @property
    def hooks(self) -> tuple[str, ...]:
        """The hooks that have entries."""
        return tuple(hook for hook, entries in self._entries.items() if entries)

    def entries(self, hook: str) -> Mapping[str, Any]:
        """Return what all plugins returned from `hook`, by name."""
        return MappingProxyType(self._entries[hook])

    def find(self, hook: str, name: str | None, field: str) -> Any:
        """Return one entry of `hook`. An unknown name is an `InputError` about `field`."""
        entries = self._entries[hook]
        if name in entries:
            return entries[name]
        choices = sorted(entries)
        reason = InputError.unknown(field, name, choices).reason
        if name is None:
            reason = f"is missing; choose from {', '.join(choices)}"
        if self.broken:
            reason += f" (plugins that did not load: {', '.join(self.broken)})"
        raise InputError(field, reason)

    def problem(self, name: str | None) -> ProblemFamily[Any]:
        """Return the problem family of this name."""
        family: ProblemFamily[Any] = self.find("monoopt_problems", name, "problem")
        return family

    def backend(self, backend: Backend | str | None = None) -> Backend:
        """Return the backend of this name, the default for `None`, or `backend` itself."""
        if isinstance(backend, Backend):
            return backend
        name = DEFAULT_BACKEND if backend is None else backend
        found: Backend = self.find("monoopt_backends", name, "backend")
        return found

    def algorithm(self, algorithm: Algorithm | str | None) -> Algorithm | str | None:
        """Return a plugin's algorithm of this name, or a built-in one's name as it is."""
        if isinstance(algorithm, Algorithm | None) or algorithm in list(ALGORITHMS):
            return algorithm
        name = algorithm if isinstance(algorithm, str) else repr(algorithm)
        found: Algorithm = self.find("monoopt_algorithms", name, "algorithm")
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        plugins = [_by_name(plugin) for plugin in self._plugins]
        return build_registry, (plugins, self._files)


class _ImportedAgain:
    """A stand-in that unpickles as a module, since a module itself cannot be pickled."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self._name,)


def _by_name(plugin: object) -> object:
    return _ImportedAgain(plugin.__name__) if isinstance(plugin, ModuleType) else plugin


class _Builder:
    """A builder that asks each plugin alone, so that one's failure does not hide the others."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._manager = pluggy.PluginManager("monoopt")
        self._manager.add_hookspecs(hookspecs)
        self._specs: list[object] = [hookspecs]
        self._plugins: dict[str, object] = {}
        self._installed: set[str] = set()
        self._owners: dict[tuple[str, str], str] = {}
        for name, kind in ALGORITHMS.items():
            registry._entries["monoopt_algorithms"][name] = kind()
            self._owners["monoopt_algorithms", name] = "monoopt"

    def add_installed(self) -> None:
        for point in sorted(entry_points(group="monoopt"), key=lambda it: (it.name, it.value)):
            label = f"{point.name} ({point.value})"
            self._installed.add(label)
            with self._blame(label):
                self._add(label, point.load())

    def add_given(self, label: str, plugin: object) -> None:
        while label in self._plugins:
            label += "'"
        with self._blame(label):
            self._add(label, plugin)

    def finish(self) -> None:
        # All hooks are specified first, so that the order of the plugins does not matter.
        for label, plugin in self._plugins.items():
            offers: list[tuple[str, Any]] = []
            with self._blame(label):
                self._manager.register(plugin, label)
                offers = list(self.offers(plugin))
            for hook, entry in offers:
                self._enter(label, hook, entry)

    @contextmanager
    def _blame(self, label: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            if label not in self._installed:
                raise PluginError(f"plugin {label}: {explain(error)}") from error
            self._registry.broken[label] = explain(error)

    def _add(self, label: str, plugin: object) -> None:
        if isinstance(plugin, type):
            raise PluginError("it is a class; give a module or an instance")
        if isinstance(plugin, str | PathLike):
            raise PluginError(f"{str(plugin)!r} is no module or object; give a path as files=")
        if any(plugin is known for known in self._plugins.values()):
            return
        self._refuse_wrappers(plugin)
        for namespace in getattr(plugin, "monoopt_hookspecs", tuple)():
            if namespace not in self._specs:
                _check_specs(namespace)
                self._manager.add_hookspecs(namespace)
                self._specs.append(namespace)
        self._plugins[label] = plugin

    def _refuse_wrappers(self, plugin: object) -> None:
        for name in dir(plugin):
            marks = self._manager.parse_hookimpl_opts(plugin, name)
            if marks and (marks.get("wrapper") or marks.get("hookwrapper")):
                raise PluginError(
                    f"{name} is a hook wrapper, but each plugin is asked alone, so there is "
                    "nothing to wrap; use a plain @hookimpl that returns a list"
                )

    def working(self) -> list[object]:
        return [it for label, it in self._plugins.items() if label not in self._registry.broken]

    def offers(self, plugin: object) -> Iterator[tuple[str, Any]]:
        callers = self._manager.get_hookcallers(plugin)
        if not callers:
            raise PluginError("it implements no hook; mark one with @monoopt.plugins.hookimpl")
        others = [other for other in self._plugins.values() if other is not plugin]
        for caller in dict.fromkeys(callers):
            alone = self._manager.subset_hook_caller(caller.name, others)
            hooks = alone.get_hookimpls()
            if not caller.has_spec() and not all(hook.optionalhook for hook in hooks):
                known = [name for name, it in vars(self._manager.hook).items() if it.has_spec()]
                raise PluginError(f"the hook {InputError.unknown('', caller.name, known).reason}")
            if caller.has_spec() and caller.name != "monoopt_hookspecs":
                lists = alone(registry=self._registry)
                # Pluggy leaves out a `None`, which here is a forgotten `return`.
                for entries in lists + [None] * (len(hooks) - len(lists)):
                    yield from ((caller.name, entry) for entry in _checked(caller.name, entries))

    def _enter(self, label: str, hook: str, entry: Any) -> None:
        entries = self._registry._entries[hook]
        # Plugins may share one entry, and that is no clash.
        if entries.setdefault(entry.name, entry) is not entry:
            raise PluginError(
                f"the name {entry.name!r} is given twice in {hook}, by the plugins "
                f"{self._owners[hook, entry.name]} and {label}; rename or remove one"
            )
        self._owners[hook, entry.name] = label


def _check_specs(namespace: Any) -> None:
    """Refuse hooks that the registry could not call, or whose entries it could not collect."""
    manager = pluggy.PluginManager("monoopt")
    manager.add_hookspecs(namespace)
    for name, caller in vars(manager.hook).items():
        if arguments := [it for it in caller.spec.argnames if it != "registry"]:
            raise PluginError(
                f"the hook {name} takes {', '.join(arguments)}, but hooks are called once, with "
                "nothing but `registry`; let it return entries that take those arguments"
            )
        for option in ("firstresult", "historic"):
            if caller.spec.opts.get(option):
                raise PluginError(
                    f"the hook {name} is {option}, but the entries of all plugins are collected "
                    "by name; use a plain @hookspec"
                )


def _checked(hook: str, entries: object) -> Iterator[object]:
    if not isinstance(entries, Iterable):
        raise PluginError(f"{hook} returned {entries!r}; return a list")
    kind = _KINDS.get(hook, object)
    for entry in entries:
        if not isinstance(entry, kind):
            raise PluginError(f"{hook} returned {entry!r}; return instances of {kind.__name__}")
        if not isinstance(getattr(entry, "name", None), str):
            raise PluginError(f"{hook} returned {entry!r}, which has no name; give it one")
        yield entry


def plugin_files(registry: Registry) -> tuple[Path, ...]:
    """Return the files that a registry was built from."""
    return registry._files


def plugin_objects(registry: Registry) -> tuple[object, ...]:
    """Return the modules and objects that a registry was given."""
    return registry._plugins


def all_plugins(registry: Registry) -> list[object]:
    """Return every module and object that has given entries, the installed ones included."""
    return registry._builder.working()


def plugin_offers(registry: Registry, plugin: object) -> list[tuple[str, Any]]:
    """Call a plugin's hooks again, as a worker would, and return each hook with each entry."""
    return list(registry._builder.offers(plugin))


def build_registry(
    plugins: Iterable[object] | object = (),
    files: Iterable[str | PathLike[str]] | str | PathLike[str] = (),
) -> Registry:
    """Load the installed plugins, and any others.

    An installed plugin that fails is left out, and listed in `Registry.broken`.

    Args:
        plugins: Modules or objects with `hookimpl` functions, or just one.
        files: Python files to run as plugins, or just one. Each may import the modules beside it.

    Raises:
        PluginError: If one of `plugins` or `files` fails, or two entries share a name.
    """
    given = _one_or_more(plugins)
    paths = tuple(dict.fromkeys(map(_plugin_path, _one_or_more(files))))
    registry = Registry(given, paths)
    builder = registry._builder
    builder.add_installed()
    for plugin in given:
        builder.add_given(getattr(plugin, "__name__", type(plugin).__name__), plugin)
    for path in paths:
        builder.add_given(str(path), load_file(path))
    builder.finish()
    return registry


def _one_or_more(given: object) -> tuple[object, ...]:
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def _plugin_path(file: object) -> Path:
    if not isinstance(file, str | PathLike):
        raise InputError("files", f"got {file!r}; give paths here, and objects as plugins=")
    return Path(file).resolve()


def get_backend(backend: Backend | str | None = None) -> Backend:
    """Return the installed backend of this name, the default for `None`, or `backend` itself."""
    if isinstance(backend, Backend):
        return backend
    built_in = _built_in_backends().get(DEFAULT_BACKEND if backend is None else backend)
    return built_in or _installed().backend(backend)


def installed_algorithms() -> Mapping[str, Algorithm]:
    """Return the built-in algorithms and those of the installed plugins, by name."""
    return _installed().entries("monoopt_algorithms")


@cache
def _built_in_backends() -> dict[str, Backend]:
    from monoopt.backends import monoopt_backends

    return {backend.name: backend for backend in monoopt_backends()}


@cache
def _installed() -> Registry:
    return build_registry()
