"""How results, tables and the like show themselves: as text in a terminal, as HTML in notebooks."""

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from .text import format_columns

Columns = tuple[Sequence[str], Sequence[Sequence[str]]]
"""A header, and the rows of cells under it."""
DisplayParts = Sequence[str | Columns]


class Displayed(ABC):
    """A subclass gives `display_parts`, and gets `print` and a notebook's display from it.

    >>> class Budget(Displayed):
    ...     def display_parts(self):
    ...         return ["Bits for k < 100", (["round", "bits"], [["1", "256"]])]
    >>> print(Budget())
    Bits for k < 100
    round  bits
    -----  ----
        1   256
    """

    __slots__ = ()

    @abstractmethod
    def display_parts(self) -> DisplayParts:
        """Lines and (header, rows) pairs, from the top down. All are plain text, never markup."""

    def __str__(self) -> str:
        items = self.display_parts()
        return "\n".join(item if isinstance(item, str) else format_columns(*item) for item in items)

    def _repr_html_(self) -> str:
        body = "".join(map(_as_html, filter(None, self.display_parts())))
        # Without these classes, Jupyter sets whatever lies between two $ as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">{body}</div>'

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        # IPython would pass over a base class's _repr_pretty_ for a subclass's __repr__.
        return {"text/plain": str(self), "text/html": self._repr_html_()}


def _as_html(item: str | Columns) -> str:
    if isinstance(item, str):
        return f'<p style="white-space: pre-wrap">{html.escape(item)}</p>'
    header, rows = item
    body = "".join(_html_row("td", row) for row in rows)
    head = f"<thead>{_html_row('th', header)}</thead>"
    return f'<table style="white-space: nowrap">{head}<tbody>{body}</tbody></table>'


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"
