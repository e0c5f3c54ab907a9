"""The one page that is both the live dashboard and the report."""

import json
import secrets
from importlib.resources import files
from pathlib import Path
from string import Template

VIEWS = ("charts", "network", "answer", "forest", "resources", "agents", "links")
SCRIPTS = tuple(f"{name}.js" for name in ("words", *VIEWS, "page"))


def plotly_js() -> Path:
    return Path(str(files("plotly"))) / "package_data" / "plotly.min.js"


def live_page() -> str:
    """The page that keeps asking its server for `status.json`."""
    return _page('src="plotly.js" async', "", "null")


def saved_page(status_json: str, downloads: dict[str, str]) -> str:
    """The page with everything inside it. `downloads` holds the text of files, by name."""
    saved = f'{{"status": {status_json}, "downloads": {json.dumps(downloads)}}}'
    # With no "<" left, no name in the data can close the element that holds it.
    return _page("", plotly_js().read_text("utf-8"), saved.replace("<", "\\u003c"))


def _page(plotly_attributes: str, plotly: str, saved: str) -> str:
    own = {"style": _read("page.css"), "script": "\n".join(map(_read, SCRIPTS)), "saved": saved}
    library = {"plotly_attributes": plotly_attributes, "plotly": plotly}
    return Template(_read("page.html")).substitute(own | library, nonce=secrets.token_hex(16))


def _read(name: str) -> str:
    return (Path(__file__).with_name("static") / name).read_text("utf-8")
