"""HTML and SVG in which all text is escaped, unless `tag` itself has made it."""

from collections.abc import Iterable, Sequence
from html import escape


class Markup(str):
    """Needs no further escaping."""


Content = str | None


def tag(name: str, /, *children: Content, **attributes: str | float) -> Markup:
    """`tag("p.note", ...)` has the class "note". An underscore in a keyword stands for a dash."""
    name, *classes = name.split(".")
    attributes |= {"class": " ".join(classes)} if classes else {}
    opening = "".join(
        f' {key.replace("_", "-")}="{escape(value) if isinstance(value, str) else round(value, 1)}"'
        for key, value in attributes.items()
    )
    inner = "".join(one if isinstance(one, Markup) else escape(one) for one in children if one)
    return Markup(f"<{name}{opening}>" + ("" if name == "meta" else f"{inner}</{name}>"))


def table(name: str, headers: Sequence[str], rows: Iterable[Sequence[Content]]) -> Markup:
    """The first cell of a row names it."""
    head = tag("thead", tag("tr", *(tag("th", header, scope="col") for header in headers)))
    body = (
        tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in rest))
        for first, *rest in rows
    )
    return tag(f"table.{name}", head if headers else None, tag("tbody", *body))
