"""`monoopt list`."""

from collections.abc import Mapping

from monoopt.cli import options
from monoopt.conic.backend import ALL_CONES, Backend


def list_plugins(plugins: options.PluginFiles = None) -> None:
    """Show the problems, backends, algorithms, schemes, methods and all else that plugins add."""
    from monoopt.formula.loading import describe_kernel  # No other command needs the kernel.

    registry = options.load_registry(plugins, warn=False)
    problems = {
        name: f"{family.summary} (methods: {', '.join(family.methods)})".strip()
        for name, family in sorted(registry.problems.items())
    }
    backends = {name: _describe(backend) for name, backend in registry.backends.items()}
    sections = {"Problems": problems, "Backends": backends}
    for hook in sorted(registry.hooks):
        entries = sorted(registry.entries(hook).items())
        title = hook.removeprefix("monoopt_").replace("_", " ").capitalize()
        sections.setdefault(title, {name: _summary(it) for name, it in entries})
    sections["Formulas"] = {"kernel": describe_kernel()}
    sections["Broken plugins"] = registry.broken
    print("\n\n".join(_section(title, rows) for title, rows in sections.items() if rows))


def _summary(entry: object) -> str:
    """Return an entry's `summary`, or else the first line of its docstring."""
    first_line = (type(entry).__doc__ or "").partition("\n")[0].rstrip(".")
    return getattr(entry, "summary", first_line)


def _describe(backend: Backend) -> str:
    obstacle = backend.obstacle()
    state = f"unusable  {obstacle}" if obstacle else f"usable    {backend.summary}"
    return f"{state}\n{'':10}cones: {', '.join(it for it in ALL_CONES if it in backend.cones)}"


def _section(title: str, rows: Mapping[str, str]) -> str:
    width = max(map(len, rows))
    lines = (f"  {name:{width}}  {text}" for name, text in rows.items())
    return "\n".join([title, *(line.replace("\n", "\n" + " " * (width + 4)) for line in lines)])
