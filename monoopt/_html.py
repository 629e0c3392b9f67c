"""Tables for notebooks."""

from collections.abc import Iterable, Sequence
from html import escape

# Tuning: a longer cell, in letters, shows more and can swamp a notebook.
_LONGEST_CELL = 500


def html_table(
    rows: Iterable[Sequence[object]], header: Sequence[object] = (), caption: str = ""
) -> str:
    """Return a table in which no text is taken for markup or for mathematics."""
    title = f"<caption>{escape(caption)}</caption>" if caption else ""
    head = f"<thead>{_row(header, 'th')}</thead>" if header else ""
    body = "".join(_row(row, "td") for row in rows)
    return (
        f'<table class="tex2jax_ignore mathjax_ignore">{title}{head}<tbody>{body}</tbody></table>'
    )


def _row(cells: Sequence[object], tag: str) -> str:
    shown = (f'<{tag} style="text-align: left">{escape(_text(cell))}</{tag}>' for cell in cells)
    return f"<tr>{''.join(shown)}</tr>"


def _text(cell: object) -> str:
    text = f"{cell:.6g}" if isinstance(cell, float) else str(cell)
    return text if len(text) <= _LONGEST_CELL else text[:_LONGEST_CELL] + "…"
