"""HTML in which every plain string is escaped, so that a name, key or label can only ever be text."""

import html
import math
import unicodedata
from collections.abc import Iterable, Sequence

_VOID = {"img", "meta"}
# Embeddings, overrides and isolates, which would reorder the text around a name.
_DIRECTION_MARKS = {*map(chr, range(0x202A, 0x202F)), *map(chr, range(0x2066, 0x206A))}
_ROWS_WITHOUT_SCROLLING = 30


class Html(str):
    """Markup that this package made."""


def visible(text: str) -> str:
    """Spell out control characters, which neither HTML nor SVG can hold."""

    def is_hidden(character: str) -> bool:
        unusable = unicodedata.category(character) in ("Cc", "Cs") or character in "\ufffe\uffff"
        return unusable or character in _DIRECTION_MARKS

    return text if text.isprintable() else "".join(ascii(c)[1:-1] if is_hidden(c) else c for c in text)


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(visible(part)) for part in parts))


def tag(element: str, /, *children: str, **attributes: str) -> Html:
    """An element. An attribute's trailing underscore is dropped, and any other becomes a hyphen."""
    spelled = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{html.escape(visible(value))}"'
        for name, value in attributes.items()
    )
    closing = "" if element in _VOID else f"{join(children)}</{element}>"
    return Html(f"<{element}{spelled}>{closing}")


def number(value: float, digits: int = 5) -> str:
    if math.isnan(value):
        return "–"
    whole = 10 ** (digits - 1) <= abs(value) < 1e12
    return (f"{value:,.0f}" if whole else f"{value + 0:.{digits}g}").replace("-", "−").replace("inf", "∞")


def table(header: Sequence[str], rows: Sequence[Sequence[str | float]]) -> Html:
    """The first cell of a row names it."""

    def line(name: str | float, *cells: str | float) -> Html:
        shown = (tag("td", cell if isinstance(cell, str) else number(cell)) for cell in cells)
        return tag("tr", tag("th", name if isinstance(name, str) else number(name), scope="row"), *shown)

    head = tag("thead", tag("tr", *(tag("th", name, scope="col") for name in header)))
    body = tag("tbody", *(line(*row) for row in rows))
    size = "table long" if len(rows) > _ROWS_WITHOUT_SCROLLING else "table"
    return tag("div", tag("table", head, body), class_=size, tabindex="0")


def card(title: str, *children: str) -> Html:
    return tag("section", tag("h3", title), *children)


def caption(text: str) -> Html:
    return tag("p", text, class_="caption")


def notice(text: str) -> Html:
    return tag("p", text, class_="notice")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def left_out(shown: int, total: int, nouns: str, which: str = "first") -> str:
    """A sentence to append where only some of a list is shown."""
    return f" Only the {which} {shown:,} of the {total:,} {nouns} are shown." if shown < total else ""
