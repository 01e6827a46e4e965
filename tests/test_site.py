"""The site reads offline in a browser, and its build fails on what is broken."""

import shutil
import subprocess
import sys

import pytest

from tests.manual import DOCS, ROOT

SITE = ROOT / "site"
WIDER_THAN_THE_SCREEN = "document.documentElement.scrollWidth > innerWidth"


@pytest.mark.skipif(not (SITE / "index.html").exists(), reason="`make docs` builds the site")
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_search_mathematics_and_pictures_work_offline_on_a_phone():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
        faults, failed = [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("requestfailed", lambda request: failed.append((request.url, request.failure)))

        page.goto((SITE / "index.html").as_uri())
        page.locator(".sphx-glr-thumbcontainer a").first.click(force=True)
        page.wait_for_function("document.querySelector('.sphx-glr-single-img')?.naturalWidth > 0")
        page.wait_for_load_state()

        page.locator("label.nav-overlay-icon").click()
        page.locator("input.sidebar-search").fill("semi-dual")
        page.keyboard.press("Enter")
        page.locator("#search-results a[href*='formulations.html']").first.click()
        page.wait_for_selector("mjx-container[display] svg")
        assert page.locator("[data-mjx-error]").count() == 0
        assert not page.evaluate(WIDER_THAN_THE_SCREEN)
        assert faults == []
        # Leaving a page aborts whatever it was still loading.
        assert [request for request in failed if request[1] != "net::ERR_ABORTED"] == []


def test_the_build_names_each_fault_and_fails(tmp_path):
    pytest.importorskip("myst_parser")
    (tmp_path / "conf.py").write_text(
        f"import sys; sys.path[:0] = {[str(ROOT), str(DOCS / '_site'), str(tmp_path)]}\n"
        "extensions = ['myst_parser', 'checks']\n"
    )
    (tmp_path / "halves.py").write_text('def half():\n    """\n    >>> 1 / 2\n    0.7\n    """\n')
    (tmp_path / "index.md").write_text(
        "# Title\n\n[a page](lost.md)\n\n"
        '<a href="gone.html">raw</a> <img src="https://example.invalid/far.png">\n\n'
        "```python\nprint(1 / 4)\n```\n\n```text\n0.3\n```\n\n"
        "```{eval-rst}\n.. autofunction:: halves.half\n```\n"
    )
    command = [sys.executable, "-m", "sphinx", "--fail-on-warning", tmp_path, tmp_path / "site"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1
    for fault in ("lost.md", "gone.html does not", "far.png needs", "but prints\n0.25", "0.7\nGot"):
        assert fault in done.stderr
