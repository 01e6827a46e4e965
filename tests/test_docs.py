"""The manual's examples run, its links lead somewhere, and it leaves nothing out."""

import doctest
import importlib
import inspect
import pkgutil
import re

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import ot
import pytest

import otmodel as om
from otmodel.cli import main
from tests.manual import DOCS, PAGES, README, ROOT, examples, read, run
from tests.support import random_data

MODULES = sorted(
    {
        module.name
        for package in (om, om.solvers, om.verification)
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        if not module.name.endswith("__main__")
    }
)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    matplotlib.use("agg")
    yield
    plt.close("all")


def docstrings():
    for name in MODULES:
        found = doctest.DocTestFinder().find(importlib.import_module(name))
        yield from (test for test in found if test.examples)


def prose(page):
    return re.sub(r"^```.*?^```", "", read(page), flags=re.DOTALL | re.MULTILINE)


def links(page):
    """The relative links, each as a path and an anchor."""
    for target in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("docstring", list(docstrings()), ids=lambda test: test.name)
def test_docstring_examples(docstring):
    assert doctest.DocTestRunner(verbose=False).run(docstring).failed == 0


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_page_examples(page):
    run(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_example_hides_its_result_in_an_assertion(page):
    assert not [code for code, _ in examples(page) if re.search(r"^ *assert ", code, re.MULTILINE)]


@pytest.mark.parametrize("shown", ["", "\n```text\n0.26\n```\n", "\n```text\n0.3...\n```\n"])
def test_a_missing_or_wrong_output_fails(shown, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"# Title\n\n```python\nprint(1 / 4)\n```\n{shown}")
    with pytest.raises(AssertionError, match=r"(?s)page.md:4 shows.*but prints\n0.25"):
        run(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path)


def test_the_readme_lists_every_page():
    listed = {path for path, _ in links(README)}
    assert {page.resolve() for page in [*PAGES[1:], ROOT / "tutorials" / "README.md"]} <= listed


def test_the_reference_names_everything_public():
    names = [*om.__all__, *(f"plot.{name}" for name in om.plot.__all__)]
    names += [f"testing.{name}" for name in om.testing.__all__]
    for kind in (om.Solution, om.Certificate, om.Barycenter, om.Report, om.Formulation, om.Problem):
        names += [name for name in [*vars(kind), *kind.__annotations__] if name[0] != "_"]
    code = " ".join(re.findall(r"`([^`]+)`", read(DOCS / "api.md")))
    assert [name for name in names if not re.search(rf"\b{re.escape(name)}\b", code)] == []


def test_the_site_shows_every_public_docstring():
    sources = "".join(map(read, (DOCS / "reference").glob("*.rst")))
    names = {*om.__all__, *om.plot.__all__, *om.testing.__all__} - {"plot", "testing"}
    assert names <= set(re.findall(r"^\.\. auto\w+:: .*?(\w+)[()]*$", sources, re.MULTILINE))


def test_the_reference_has_the_true_signatures():
    calls = re.findall(r"`(\w+)\(([^`]*)\)`", read(DOCS / "api.md"))
    public = [(name, arguments) for name, arguments in calls if name in om.__all__]
    assert len(public) > 20
    for name, arguments in public:
        if (name, arguments) == ("save", "path"):  # the method of a colour transfer
            continue
        stated = eval(f"lambda {arguments.removesuffix(', ...')}: 0", dict(vars(om)))
        claimed, true = (
            [(p.name, p.kind, p.default) for p in inspect.signature(f).parameters.values()]
            for f in (stated, getattr(om, name))
        )
        assert claimed == (true[: len(claimed)] if arguments.endswith("...") else true), name


def test_every_command_is_documented(capsys):
    main(["--help"])
    commands = re.findall(r"^    ([a-z-]+)", capsys.readouterr().out, flags=re.MULTILINE)
    listed = re.findall(r"^\| \[`otmodel (\S+)`\]", read(DOCS / "command-line.md"), re.MULTILINE)
    assert commands
    assert sorted(listed) == sorted(commands)


def pot_rows():
    """The pairs of calls in the table for POT's users."""
    for line in read(DOCS / "coming-from-pot.md").splitlines():
        if line.startswith("| `ot.") and "ot.dist" not in line:
            theirs, ours = (re.findall(r"`([^`]+)`", cell) for cell in line.split("|")[1:3])
            yield from zip(theirs, ours, strict=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("theirs", "ours"), list(pot_rows()))
def test_pot_calls_give_what_ours_do(theirs, ours):
    a, b, M = random_data(0, 6, 6)
    names = {"ot": ot, "om": om, "a": a, "b": b, "M": M, "A": np.c_[a, b], "reg": 0.5, "w": 0.7}
    names |= {"m": 0.6, "eta": 0.02, "labels": np.arange(6) % 2}
    names |= {"x": M[:, :2], "y": M[:, 2:4], "u": M[0], "v": M[1], "p": 3}
    names["P"] = lambda **terms: om.solve(om.Problem(a, b, M, **terms))
    # POT runs with its default tolerances.
    np.testing.assert_allclose(eval(ours, names), eval(theirs, names), atol=1e-4)
