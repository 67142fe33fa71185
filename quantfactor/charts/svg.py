"""A figure as SVG that can stand in a page beside others."""

import io
import re
import warnings

import matplotlib
from matplotlib.figure import Figure

# matplotlib escapes angle brackets in text, so this never matches a user's words.
_TAG = re.compile(r"<[a-z][^>]*>")
_REFERENCE = re.compile(r'(?:href="|url\()#([\w-]+)')
_ID = re.compile(r' id="([^"]+)"')
_DIGITS = re.compile(r"(?<=\d\.\d\d)\d+")
_KEPT_AS_CLASSES = ("data", "x-title", "y-title")


def inline_svg(figure: Figure, prefix: str) -> str:
    """The figure as SVG whose text stays text and whose ids begin with `prefix`. The bytes are reproducible."""
    written = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": prefix}), warnings.catch_warnings():
        # The browser draws the text, in a font that has the glyph.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(written, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = "<svg" + written.getvalue().partition("<svg")[2]
    # The style element's one rule would apply to the whole page.
    svg = re.sub(r"<style.*?</style>", "", svg).replace("<svg", '<svg stroke-linejoin="round"', 1)
    names = dict.fromkeys(name for tag in _TAG.findall(svg) for name in _REFERENCE.findall(tag))
    ids = {name: f"{prefix}-{number}" for number, name in enumerate(names)}

    def rename(found: re.Match[str]) -> str:
        if (name := found[1]) in ids:
            return f' id="{ids[name]}"'
        return f' class="{name}"' if name in _KEPT_AS_CLASSES else ""

    def tidy(found: re.Match[str]) -> str:
        tag = _REFERENCE.sub(lambda link: link[0].replace(link[1], ids[link[1]]), _ID.sub(rename, found[0]))
        return " ".join(_DIGITS.sub("", tag).replace("'DejaVu Sans'", "system-ui, sans-serif").split())

    return re.sub(r">\n\s*<", "><", _TAG.sub(tidy, svg))
