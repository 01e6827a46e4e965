"""A Sphinx extension that warns of a broken example, a dead link, or a file from the network.

Sphinx and MyST check the links that they resolve themselves. Those in raw HTML, as a notebook's
output may hold, are only seen in the finished pages.
"""

import contextlib
import doctest
import tempfile
import traceback
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import matplotlib
import matplotlib.pyplot as plt
from sphinx.application import Sphinx
from sphinx.util import logging

from tests import manual

logger = logging.getLogger(__name__)


@contextlib.contextmanager
def scratch() -> Iterator[None]:
    """An empty folder for what an example writes."""
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        before, tempfile.tempdir = tempfile.tempdir, folder
        try:
            yield
        finally:
            tempfile.tempdir = before
            plt.close("all")


def run_page(app: Sphinx, name: str, source: list[str]) -> None:
    page = Path(app.env.doc2path(name))
    if page.suffix == ".md" and not name.startswith("tutorials/"):
        try:
            with scratch():
                manual.run(page)
        except Exception:
            logger.warning("An example failed.\n%s", traceback.format_exc(), location=name)


def run_docstring(
    app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    test = doctest.DocTestParser().get_doctest("\n".join(lines), {}, name, name, 0)
    report: list[str] = []
    with scratch():
        if doctest.DocTestRunner(verbose=False).run(test, out=report.append).failed:
            logger.warning("An example failed.\n%s", "".join(report))


class Addresses(HTMLParser):
    """What a page links to, and what it loads."""

    def __init__(self, page: Path) -> None:
        super().__init__()
        self.found: set[tuple[str, str]] = set()
        self.feed(manual.read(page))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.found |= {(tag, value) for key, value in attrs if key in ("href", "src") and value}


def follow_links(app: Sphinx, error: Exception | None) -> None:
    if error:
        return
    for name in sorted(app.env.found_docs):
        page = Path(app.outdir, f"{name}.html")
        for tag, address in sorted(Addresses(page).found):
            url = urlsplit(address)
            if url.netloc and tag != "a":
                logger.warning("%s needs the network.", address, location=name)
            elif not (url.scheme or url.netloc or (page.parent / unquote(url.path)).exists()):
                logger.warning("%s does not exist.", address, location=name)


def setup(app: Sphinx) -> None:
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("source-read", run_page)
    app.connect("autodoc-process-docstring", run_docstring, priority=100)
    app.connect("build-finished", follow_links, priority=900)
