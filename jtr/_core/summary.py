"""Short summaries of results, as text and as HTML."""

import abc
import html
from typing import Any, NamedTuple

import equinox as eqx
import jax


class Summary(NamedTuple):
    title: str
    facts: dict[str, str]
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    notes: tuple[str, ...] = ()

    def text(self) -> str:
        width = max(map(len, self.facts))
        lines = [self.title, *(f"  {name:<{width}}  {fact}" for name, fact in self.facts.items())]
        table = [self.header, *self.rows] if self.rows else []
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for row in table:
            lines.append("  " + "  ".join(map(str.rjust, row, widths)))
        return "\n".join([*lines, *(f"  {note}" for note in self.notes)])

    def html(self) -> str:
        def row(tag: str, cells: tuple[str, ...]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        facts = "".join(row("td", fact) for fact in self.facts.items())
        text = f"<b>{html.escape(self.title)}</b><table>{facts}</table>"
        if self.rows:
            body = "".join(row("td", cells) for cells in self.rows)
            text += f"<table><thead>{row('th', self.header)}</thead><tbody>{body}</tbody></table>"
        text += "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<div>{text}</div>"


class Summarised(eqx.Module):
    """A result that prints as a summary, or as a plain pytree when it is traced or batched."""

    @abc.abstractmethod
    def _summary(self) -> Summary: ...

    def _readable_summary(self) -> Summary | None:
        error: Any = getattr(self, "error", None)
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(self))
        return self._summary() if eqx.is_array(error) and error.ndim == 0 and not traced else None

    def __repr__(self) -> str:
        summary = self._readable_summary()
        return eqx.tree_pformat(self) if summary is None else summary.text()

    def _repr_html_(self) -> str | None:
        summary = self._readable_summary()
        return None if summary is None else summary.html()
