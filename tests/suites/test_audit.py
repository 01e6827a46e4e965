"""A suite whose manifest and files disagree, or that is not whole, passes nothing."""

import json
import shutil
from pathlib import Path

import pytest

import otmodel as om
from otmodel.cli import main
from otmodel.suites import Suite, generation
from tests.released.make import SUITES

SAMPLES = Path(__file__).parents[1] / "released" / "samples"
OPTIONS = {"count": 4, "size": 3, "prove": True, "families": ["random", "ties"]}
OPTIONS |= {"regularizers": ["entropy"], "constraints": ["equal", "kl"], "gammas": [1, 0.1]}


def generate(folder, **changes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(generation, "on_processes", lambda o, todo, _: (o.make(k) for k in todo))
        return om.generate(folder, **OPTIONS | changes)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return generate(tmp_path_factory.mktemp("whole"))


@pytest.fixture
def folder(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "copy")


def edit(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


EDITS = {
    "value": (lambda entry, _: entry["value"] * (1 + 1e-15), "the value"),
    "lower": (lambda entry, _: entry["lower"] - 1, "the lower"),
    "upper": (lambda entry, _: entry["upper"] + 1, "the upper"),
    "shape": (lambda *_: [3, 4], "the shape"),
    "status": (lambda *_: "certified", "the status"),
    "family": (lambda *_: "random", "the family"),
    "sha256": (lambda _, other: other["sha256"], "sha256"),
    "regularizer": (lambda *_: "squared-l2", "another kind"),
    "constraints": (lambda e, _: "kl" if e["constraints"] == "equal" else "equal", "another kind"),
    "gamma": (lambda entry, _: 0.1 if entry["gamma"] == 1 else 1, "another kind"),
    "proof": (lambda _, other: other["proof"], "refutes the proof"),
}


@pytest.mark.parametrize("field", EDITS)
def test_an_edited_entry_is_noticed_and_made_again(whole, folder, field):
    value, words = EDITS[field]
    edit(folder, lambda m: m["instances"][1].update({field: value(*m["instances"][1:3])}))
    with pytest.raises(om.InputError, match=words):
        list(Suite.open(folder))
    assert generate(folder).entries == whole.entries


def test_one_instance_in_the_place_of_another_costs_only_its_own_verdict(folder):
    shutil.copy(folder / "000000.npz", folder / "000002.npz")
    report = om.crosscheck(om.solve, folder)
    [(name, reason)] = report.unchecked
    assert (report.ok, report.counts["right"], name[-2:]) == (False, 3, "/2")
    assert reason in str(report)
    edit(folder, lambda m: m["instances"][2].update(m["instances"][0] | {"index": 2}))
    assert "the file '000002.npz'" in om.crosscheck(om.solve, folder).unchecked[-1][1]


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda folder: edit(folder, lambda m: m["instances"].pop()), "3 of 4"),
        (lambda folder: (folder / "000003.npz").unlink(), "lacks 1 of its files"),
        (
            lambda folder: edit(folder, lambda m: m.update(count=3, instances=m["instances"][:3])),
            "does not list 000003.npz",
        ),
    ],
)
def test_a_suite_that_is_not_whole_does_not_pass(folder, harm, words):
    harm(folder)
    report = om.crosscheck(om.solve, folder, only="*/random")
    assert (report.ok, report.counts["right"]) == (False, 2)
    assert words in str(report)


@pytest.mark.parametrize("change", [{"index": 0}, {"index": 4}, {"index": 1.5}, {"gamma": "x"}])
def test_a_malformed_entry_is_refused(folder, change):
    edit(folder, lambda m: m["instances"][1].update(change))
    with pytest.raises(om.InputError, match="damaged"):
        Suite.open(folder)


def test_failed_instances_are_named_with_their_cause(tmp_path):
    options = {"solver": "exact", "prove": False, "constraints": ["equal"], "gammas": 1}
    none = generate(tmp_path / "none", **options)
    with pytest.raises(om.InputError, match=r"every one of its.*UnsupportedError.*--retry"):
        om.crosscheck(om.solve, none)
    some = generate(tmp_path / "some", **options, regularizers=["none", "entropy"])
    with pytest.warns(UserWarning, match="2 of its 4 instances failed"):
        assert om.crosscheck(om.solve, some).ok


def test_verify_says_what_to_do_with_a_suite(whole, capsys):
    assert main(["verify", str(whole.folder)]) == 2
    assert "is a suite's folder" in capsys.readouterr().err


@pytest.mark.parametrize("name", SUITES)
def test_a_released_suite_passes(name):
    report = om.crosscheck(om.solve, SAMPLES / name)
    assert (report.ok, len(report)) == (True, SUITES[name]["count"])
