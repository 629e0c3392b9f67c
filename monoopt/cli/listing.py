"""`monoopt list`."""

from collections.abc import Mapping

from monoopt.cli import options


def list_plugins(plugins: options.PluginFiles = None) -> None:
    """Show the problems, the backends and whether each is usable, and any broken plugin."""
    registry = options.load_registry(plugins, warn=False)
    problems = {
        name: f"{family.summary} (methods: {', '.join(family.methods)})".strip()
        for name, family in sorted(registry.problems.items())
    }
    backends = {
        name: f"unusable  {obstacle}" if (obstacle := it.obstacle()) else f"usable    {it.summary}"
        for name, it in registry.backends.items()
    }
    sections = {"Problems": problems, "Backends": backends, "Broken plugins": registry.broken}
    print("\n\n".join(_section(title, rows) for title, rows in sections.items() if rows))


def _section(title: str, rows: Mapping[str, str]) -> str:
    width = max(map(len, rows))
    return "\n".join([title, *(f"  {name:{width}}  {text}" for name, text in rows.items())])
