"""Finds the broken links of a folder of HTML pages. It requests no address."""

from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.anchors, self.links = {"", "top"}, []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.anchors.add(given.get("id"))
        self.links += [(tag, given[key]) for key in ("href", "src") if given.get(key)]
        if figure := given.get("data-figure"):
            self.links.append((tag, f"../_static/figures/{figure}.js"))


def broken_links(site):
    """Links to missing files or anchors, and files that a page would load from another site."""
    site = Path(site).resolve()
    pages = {path: _Page(path) for path in sorted(site.rglob("*.html"))}
    found = []
    for path, page in pages.items():
        for tag, link in page.links:
            parts = urlsplit(link)
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            if parts.scheme or parts.netloc:
                fault = tag != "a" and parts.scheme != "data" and "is loaded from outside"
            elif not (target.is_file() and target.is_relative_to(site)):
                fault = "is not in the site"
            else:
                known = target not in pages or unquote(parts.fragment) in pages[target].anchors
                fault = not known and "has no such anchor"
            if fault:
                found.append(f"{path.relative_to(site).as_posix()}: {link} {fault}")
    return found
