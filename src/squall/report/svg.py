"""A figure as SVG elements for a page: one for each panel, so that the browser can put as many in a row as fit."""

import io
import re
from dataclasses import dataclass, field
from xml.etree import ElementTree

import matplotlib.figure
from matplotlib.artist import Artist
from matplotlib.collections import Collection
from matplotlib.colors import to_hex, to_rgba
from matplotlib.container import Container
from matplotlib.lines import Line2D

from squall.report.canvas import GREY, NARROW_WIDTH, WIDTH, Canvas, styled

_POINTS = 72  # to the inch
_LONG_NUMBER = re.compile(r"(\.\d\d)\d+")
_SPACE = re.compile(r"\s+")


@dataclass(frozen=True)
class Swatch:
    """An entry of a legend. `shape` is "area", "dot", "solid", "dashed" or "dotted"."""

    label: str
    shape: str
    colour: str


@dataclass(frozen=True)
class Drawing:
    """The markup of a figure's panels. A figure of one column has a `narrow` version too; a foreign one has none."""

    panels: list[str]
    columns: int = 0
    narrow: list[str] = field(default_factory=list)
    key: list[Swatch] = field(default_factory=list)


def drawing(figure: matplotlib.figure.Figure, name: str) -> Drawing:
    """Draw a figure. `name` starts the ids of its elements, which must differ from all others on the page."""
    if not isinstance(figure, Canvas):
        root = _tree(figure, name)
        return Drawing([_markup(list(root), root.attrib["viewBox"], "")])
    for legend in figure.legends:
        legend.set_visible(False)
    try:
        narrow = _panels(figure, NARROW_WIDTH, f"{name}n") if figure.columns == 1 else []
        panels = _panels(figure, WIDTH, name)
    finally:
        for legend in figure.legends:
            legend.set_visible(True)
    return Drawing(panels, figure.columns, narrow, [_swatch(*entry) for entry in figure.key.items()])


def _panels(figure: Canvas, width: float, name: str) -> list[str]:
    cells, root = figure.arrange(width), _tree(figure, name)
    groups = {group.get("id"): group for group in root.iter("g")}
    # Clipping paths are defined once, and found from any SVG element of the same page.
    shared = root.findall("defs")
    return [
        _markup(
            [*(shared if position == 0 else ()), groups[f"{name}-panel{position}"]],
            " ".join(f"{_POINTS * side:.2f}" for side in cell),
            title,
        )
        for position, (cell, title) in enumerate(zip(cells, figure.titles, strict=True))
    ]


def _tree(figure: matplotlib.figure.Figure, name: str) -> ElementTree.Element:
    """The figure's SVG, with ids of its own and without what a page does not need."""
    image = io.BytesIO()
    with styled():
        figure.savefig(image, format="svg")
    root = ElementTree.fromstring(image.getvalue())
    for element in root.iter():
        element.tag, element.tail = element.tag.rpartition("}")[2], None
        if element.tag not in ("text", "tspan"):
            element.text = None
        attributes = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
        if "id" in attributes:
            attributes["id"] = f"{name}-{attributes['id']}"
            if element.tag == "g" and "-panel" not in attributes["id"]:
                del attributes["id"]
        if attributes.get("href", "").startswith("#"):
            attributes["href"] = f"#{name}-{attributes['href'][1:]}"
        for key in attributes.keys() & {"clip-path", "style"}:
            attributes[key] = attributes[key].replace("url(#", f"url(#{name}-")
        for key in attributes.keys() & {"d", "x", "y"}:
            attributes[key] = _SPACE.sub(" ", _LONG_NUMBER.sub(r"\1", attributes[key]))
        element.attrib = attributes
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if child.tag not in ("metadata", "style")]
    return root


def _markup(children: list[ElementTree.Element], box: str, title: str) -> str:
    element = ElementTree.Element("svg", {"viewBox": box, "role": "img", "aria-label": str(title) or "Chart"})
    element.extend(children)
    return ElementTree.tostring(element, encoding="unicode")


def _swatch(label: str, artist: Artist) -> Swatch:
    if isinstance(artist, Container):
        artist = artist.get_children()[0]
    if isinstance(artist, Line2D):
        shapes = {"None": "dot", "-": "solid", ":": "dotted"}
        return Swatch(label, shapes.get(str(artist.get_linestyle()), "dashed"), to_hex(artist.get_color()))
    colour = artist.get_facecolor() if hasattr(artist, "get_facecolor") else GREY
    if isinstance(artist, Collection):
        colour = [*colour, *artist.get_edgecolor(), GREY][0]
    return Swatch(label, "area", to_hex(to_rgba(colour), keep_alpha=True))
