"""Self-contained HTML pages. Every value is escaped unless it comes from a function here."""

import base64
import io
from collections.abc import Iterable, Sequence
from importlib import resources

from markupsafe import Markup
from matplotlib.figure import Figure

from trajax import files

# The page may run its own script and show its own pictures, and can reach nothing else.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_PAGE = Markup(
    '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" content="{policy}"><link rel="icon" href="data:,">'
    "<title>{title}</title><style>{style}</style></head>\n"
    "<body><h1>{title}</h1>\n{body}\n</body></html>\n"
)
_TABLE = Markup(
    '<div class="wide"><table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table></div>'
)
_PICTURE = Markup(
    '<figure><img src="data:image/png;base64,{png}" alt="{caption}">'
    "<figcaption>{caption}</figcaption></figure>"
)


def asset(name: str) -> Markup:
    """Reads a file of this package, as markup that needs no escaping."""
    return Markup((resources.files(__package__) / name).read_text(encoding="utf-8"))


def heading(text: str) -> Markup:
    return Markup("<h2>{}</h2>").format(text)


def paragraph(text: str) -> Markup:
    return Markup("<p>{}</p>").format(text)


def bullets(items: Iterable[str]) -> Markup:
    return Markup("<ul>{}</ul>").format(_tagged("li", items))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    cells_by_row = [_tagged("td", row) for row in rows]
    return _TABLE.format(header=_tagged("th", header), body=_tagged("tr", cells_by_row))


def picture(figure: Figure, caption: str) -> Markup:
    """Embeds a figure in the page as a PNG."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return _PICTURE.format(png=base64.b64encode(buffer.getvalue()).decode(), caption=caption)


def beside(figures: Iterable[Markup]) -> Markup:
    """Sets figures side by side. Animations among them play together."""
    return Markup('<div class="beside">{}</div>').format(Markup("").join(figures))


def grid(figures: Iterable[Markup]) -> Markup:
    """Sets figures two to a row."""
    return Markup('<div class="grid">{}</div>').format(Markup("").join(figures))


def write_page(path: files.PathLike, title: str, parts: Iterable[Markup]) -> None:
    """Writes the parts, one below the other, as a page that needs no other file."""
    body = Markup("\n").join(parts)
    page = _PAGE.format(policy=_POLICY, title=title, style=asset("page.css"), body=body)
    files.write_text(path, page)


def _tagged(tag: str, items: Iterable[object]) -> Markup:
    return Markup("").join(Markup("<{0}>{1}</{0}>").format(tag, item) for item in items)
