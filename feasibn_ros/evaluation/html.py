"""Builds one self-contained page. Every piece of text is escaped here, and nowhere else."""

import base64
import csv
import io
import json
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

_ASSETS = Path(__file__).parent / "page"
DPI = 130


def rendered(figure: Figure, kind: str) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=DPI)
    return buffer.getvalue()


def _data_url(mime: str, data: bytes) -> str:
    return f"data:{mime};base64,{base64.b64encode(data).decode()}"


def _cell(value: object) -> object:
    """A spreadsheet would run text that begins like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@")) else value


class Page:
    def __init__(self, title: str, spec: str) -> None:
        self.title = title
        self.parts = [f"<h1>{escape(title)}</h1><p><code>{escape(spec)}</code></p>"]

    def verdict(self, text: str, met: bool) -> None:
        self.parts.append(f'<p id="verdict" class="verdict {"met" if met else "missed"}">{escape(text)}</p>')

    def heading(self, text: str, note: str = "") -> None:
        self.parts.append(f"<h2>{escape(text)}</h2>")
        self.note(note)

    def note(self, text: str) -> None:
        self.parts.append(f'<p class="note">{escape(text)}</p>' if text else "")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
        body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
        self.parts.append(f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>')

    def numbers(self, name: str, label: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        csv.writer(buffer := io.StringIO()).writerows([_cell(cell) for cell in row] for row in [header, *rows])
        url = _data_url("text/csv", buffer.getvalue().encode())
        self.parts.append(f'<p class="note"><a download="{name}.csv" href="{url}">Save {escape(label)} as CSV</a></p>')

    def figure(self, name: str, figure: Figure) -> None:
        png, pdf = (
            _data_url("image/png", rendered(figure, "png")),
            _data_url("application/pdf", rendered(figure, "pdf")),
        )
        links = f'<a download="{name}.png" href="{png}">PNG</a> or <a download="{name}.pdf" href="{pdf}">PDF</a>'
        self.parts.append(f'<figure><img alt="{name}" src="{png}"><figcaption>Save as {links}</figcaption></figure>')

    def player(self, background: Figure, run: dict[str, Any]) -> None:
        """`run` has its points relative to the lower-left corner of the figure's axes."""
        png, axes = _data_url("image/png", rendered(background, "png")), background.axes[0]
        box, (width, height) = axes.get_position(), background.get_size_inches() * DPI
        scale = [box.width / axes.viewLim.width, box.height / axes.viewLim.height]
        data = json.dumps(
            run | {"view": {"box": [box.x0, 1 - box.y1, box.x1, 1 - box.y0], "scale": scale}}, separators=(",", ":")
        )
        self.parts.append(
            f'<div class="stage"><img alt="layout" src="{png}"><canvas id="stage" width="{width:.0f}" '
            f'height="{height:.0f}"></canvas></div>'
            '<div class="controls"><button id="play">Play</button>'
            '<input id="time" type="range" min="0" value="0" aria-label="time"><output id="clock"></output></div>'
            f'<script id="run" type="application/json">{data.replace("<", chr(92) + "u003c")}</script>'
            f"<script>{(_ASSETS / 'player.js').read_text('utf-8')}</script>"
        )

    def encode(self) -> bytes:
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<link rel="icon" href="data:,"><title>{escape(self.title)}</title>'
            f"<style>{(_ASSETS / 'style.css').read_text('utf-8')}</style>"
        )
        return f'<!doctype html><html lang="en"><head>{head}</head><body>{"".join(self.parts)}</body></html>'.encode(
            errors="replace"
        )
