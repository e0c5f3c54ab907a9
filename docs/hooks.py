"""What MkDocs must change in pages that are written to be read as plain Markdown."""

import posixpath
import re
from typing import Any

LINK_UP = re.compile(r"\[([^\[\]]+)\]\((\.\./[^)#]*)[^)]*\)")
NAME_HEADING = re.compile(r"^## (\w+)(?=\n\n:::)", re.MULTILINE)
PAGE_IN_DOCSTRING = re.compile(r"<code>docs/([\w/-]+)\.md</code>")


def on_page_markdown(markdown: str, page: Any, **_: object) -> str:
    def unlinked(link: re.Match[str]) -> str:
        """The site holds only `docs/`, so a link to any other file becomes that file's path."""
        text, target = link.groups()
        path = posixpath.normpath(posixpath.join("docs", page.file.src_uri, "..", target))
        if path.startswith("docs/"):
            return link[0]
        return f"`{path}`" if text.strip("`") in path else f"{text} (`{path}`)"

    # mkdocstrings shows a signature only under a heading of its own, so ours leaves just an anchor.
    markdown = NAME_HEADING.sub(lambda heading: f'<a id="{heading[1].lower()}"></a>', markdown)
    return LINK_UP.sub(unlinked, markdown)


def on_page_content(html: str, page: Any, **_: object) -> str:
    """Docstrings name a page by its path in the source, which here becomes a link."""
    top = "../" * page.file.src_uri.count("/")
    return PAGE_IN_DOCSTRING.sub(rf'<a href="{top}\1.html">\1</a>', html)
