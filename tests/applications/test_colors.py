import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import otmodel as om
from otmodel.applications.images import read_image, sample_photographs
from otmodel.applications.projection import barycentric_projection
from otmodel.cli import main

PAGODA, FLOWER = (read_image(path)[::8, ::8] for path in sample_photographs())


@pytest.fixture
def pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(PAGODA).save("source.png")
    Image.fromarray(FLOWER).save("reference.png")


def command(*options, source="source.png"):
    return main(["color-transfer", source, "reference.png", "--colors", "12", *options])


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"regularizer": None},
        {"regularizer": om.Entropy(0.02)},
        {"formulation": om.semi_relaxed, "gamma": 1e-6},
    ],
)
def test_the_result_has_the_references_mean_colour(terms):
    result = om.color_transfer(PAGODA, FLOWER, 16, **terms)
    assert result.image.shape == PAGODA.shape
    np.testing.assert_allclose(result.image.mean((0, 1)), FLOWER.mean((0, 1)), atol=0.5)


def test_between_greys_the_linear_program_is_histogram_matching():
    random = np.random.default_rng(0)
    image, reference = (random.permutation(256)[:30].reshape(5, 6) for _ in range(2))
    matched = np.sort(reference.ravel())[image.ravel().argsort().argsort()]
    result = om.color_transfer(image, reference, regularizer=None)
    np.testing.assert_array_equal(result.image[..., 0].ravel(), matched)


@pytest.mark.parametrize("colors", [2, 8, 32])
def test_by_default_a_picture_given_its_own_colours_hardly_changes(colors):
    result = om.color_transfer(PAGODA, PAGODA, colors)
    assert np.abs(result.image - 255 * result.source.colors[result.source.labels]).mean() < 2


def test_an_empty_row_goes_to_the_target_of_least_reduced_cost():
    # The source at 30 is too far to be worth moving.
    x, y = np.array([0, 1, 30]), np.array([0.0, 1.0])
    solution = om.solve(om.semi_relaxed(None, None, om.PointCloud(x, y), gamma=10))
    assert solution.plan[2].sum() < 1e-9
    np.testing.assert_allclose(barycentric_projection(solution, y), [0, 1, 1], atol=1e-6)


def test_projection_refuses_what_has_no_answer():
    solution = om.solve(om.semi_relaxed(None, None, [[0, 1], [np.inf, np.inf]], gamma=1))
    with pytest.raises(om.InputError, match="Source 1 may go to no target"):
        barycentric_projection(solution, [0, 1])
    with pytest.raises(om.InputError, match="each of 2 targets"):
        barycentric_projection(solution, [0, 1, 2])


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ("", {}),
        ("--gamma 3", {"regularizer": om.SquaredL2(3)}),
        ("--regularizer none", {"regularizer": None}),
        ("--source-term kl --source-penalty 2", {"source": om.KLPenalty(2)}),
        (
            "--regularizer group-lasso --gamma 1 --mu 0.1 --groups 1",
            {"regularizer": om.GroupLasso(1, 0.1, [0] * 12)},
        ),
    ],
)
def test_the_command_writes_what_the_function_gives(options, terms, pictures):
    assert command("-o", "out.png", *options.split()) == 0
    expected = om.color_transfer(PAGODA, FLOWER, 12, **terms).image
    np.testing.assert_array_equal(read_image("out.png"), expected)


def test_alpha_is_kept_or_its_loss_is_announced(pictures, capsys):
    alpha = PAGODA[..., 0]
    Image.fromarray(np.dstack([PAGODA, alpha])).save("clear.png")
    assert command("-o", "out.png", source="clear.png") == 0
    np.testing.assert_array_equal(read_image("out.png")[..., 3], alpha)
    assert not capsys.readouterr().err
    assert command("-o", "out.jpg", source="clear.png") == 0
    assert "no alpha" in capsys.readouterr().err


@pytest.mark.parametrize(
    "output", ["source.png", "./reference.png", "new/../source.png", "soft.png", "hard.png"]
)
def test_an_input_is_never_overwritten(output, pictures, capsys):
    os.symlink("source.png", "soft.png")
    os.link("reference.png", "hard.png")
    assert command("-o", output) == 2
    assert "is the input" in capsys.readouterr().err
    with Image.open("reference.png") as opened, pytest.raises(om.InputError, match="is the input"):
        om.color_transfer("source.png", opened, 4).save(output)
    np.testing.assert_array_equal(read_image("source.png"), PAGODA)
    np.testing.assert_array_equal(read_image("reference.png"), FLOWER)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--colors 5000", "at most 4096"),
        ("--gamma -1", "gamma"),
        ("--groups 3", "no effect"),
        ("--solver magic", "solver must be"),
    ],
)
def test_a_bad_option_is_explained_and_writes_nothing(options, message, pictures, capsys):
    assert command("-o", "out.png", *options.split()) == 2
    assert message in capsys.readouterr().err
    assert not os.path.exists("out.png")


def test_the_demo_runs_without_matplotlib(tmp_path):
    program = (
        "import sys; sys.modules['matplotlib'] = None; from otmodel.cli import main; "
        "sys.exit(main(['demo', '--colors', '16']))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    lines = {line.split()[0]: line.split() for line in printed.splitlines() if line}
    assert float(lines["certified"][1]) == pytest.approx(float(lines["value"][1]), rel=1e-6)
    assert {"sparsity", "time"} <= set(lines)
    height, width, _ = read_image(tmp_path / "out" / "demo.png").shape
    assert width > 3 * height
