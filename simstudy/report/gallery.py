"""Figures as images within the page, inside a fixed number of bytes."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

from simstudy.report.markup import Html, aside, tag

BUDGET = 3_000_000  # Characters. Tables and text are bounded too, which keeps the page under 5 MB.
LARGEST_SVG = 200_000
PIXELS_PER_INCH = 96


@contextlib.contextmanager
def page_style() -> Iterator[None]:
    """The same page whatever the user's matplotlibrc says. Text stays text, for the browser's fonts to draw."""
    options: Any = {"svg.fonttype": "none", "svg.hashsalt": "simstudy", "font.sans-serif": ["DejaVu Sans", "Arial"]}
    with matplotlib.style.context(["default", options]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class Gallery:
    def __init__(self) -> None:
        self.room = BUDGET

    def show(self, figure: Figure, description: str, caption: str = "") -> Html:
        # Laid out once here, where saving would first draw the whole figure a second time.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        kind, content = "svg+xml", _saved(figure, format="svg", metadata={"Date": None, "Creator": None})
        if len(content) > LARGEST_SVG:
            kind, content = "png", _saved(figure, format="png", dpi=1.5 * PIXELS_PER_INCH)
        encoded = base64.b64encode(content).decode()
        if len(encoded) > self.room:
            return aside(f"Left out to keep this page small: {description}. simstudy.plot can draw it.")
        self.room -= len(encoded)
        width, height = (round(inches * PIXELS_PER_INCH) for inches in figure.get_size_inches())
        # On a narrow screen a figure shrinks only as far as its text stays legible, and then scrolls.
        image = tag(
            "img",
            src=f"data:image/{kind};base64,{encoded}",
            alt=description,
            width=str(width),
            height=str(height),
            style=f"--least: {round(0.68 * width)}px",
        )
        return tag("figure", tag("div", image, class_="wide"), tag("figcaption", caption) if caption else "")


def _saved(figure: Figure, **options: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, **options)
    return buffer.getvalue()
