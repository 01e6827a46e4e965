"""What `import otmodel` gives, and the package as installed outside the checkout."""

import ast
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib import metadata
from pathlib import Path

import pytest

import otmodel as om
from tests.manual import README, ROOT, examples, read

HEAVY = {"cvxpy", "networkx", "matplotlib", "flint", "PIL", "sklearn", "tqdm", "pandas", "jax"}
#: Each source folder, and where it is installed.
FOLDERS = {
    "otmodel": "otmodel",
    "solvers": "otmodel/solvers",
    "verification": "otmodel/verification",
}
PROJECT = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]


def call(*command, cwd=None, **variables):
    # Variables such as GIT_DIR and PYTHONPATH would lead back to the checkout.
    clean = {
        k: v for k, v in os.environ.items() if not k.startswith(("GIT_", "PYTHONPATH", "OTMODEL"))
    }
    done = subprocess.run(command, cwd=cwd, env=clean | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def sources(folder):
    """The Python files in a folder, without following links."""
    for parent, _, names in os.walk(folder):
        yield from (Path(parent, name) for name in names if name.endswith(".py"))


def test_import_loads_nothing_heavy():
    loaded = call(sys.executable, "-c", "import sys, otmodel; print(*sys.modules)").split()
    assert "otmodel.plot" in loaded
    assert not HEAVY & set(loaded)


def test_the_public_names():
    assert [name for name in dir(om) if not name.startswith("__")] == sorted(om.__all__)
    exported = {}
    exec("from otmodel import *", exported)
    assert all(callable(exported[name]) for name in set(om.__all__) - {"plot", "testing"})
    assert callable(om.plot.plan)
    assert callable(om.testing.assert_optimal)
    with pytest.raises(AttributeError, match="sinkhorn"):
        _ = om.sinkhorn


@pytest.mark.parametrize(
    ("folders", "extras"),
    [
        (FOLDERS, ["images", "plot", "pot", "regot", "ott", "dask", "excel"]),
        (["tests", "benchmarks", "tutorials"], PROJECT["optional-dependencies"]),
    ],
    ids=["package", "checkout"],
)
def test_every_import_is_declared(folders, extras):
    def canonical(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")

    optional = [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    declared = set(map(canonical, PROJECT["dependencies"] + optional))
    imported = set()
    for path in (path for folder in folders for path in sources(ROOT / folder)):
        for node in ast.walk(ast.parse(read(path))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    foreign = imported - sys.stdlib_module_names - {"otmodel", *folders}
    providers = metadata.packages_distributions()
    assert "numpy" in foreign
    assert {n for n in foreign if not declared & set(map(canonical, providers.get(n, [])))} == set()


def from_wheel(pip, source):
    call(*pip, "wheel", "--no-deps", "--no-index", "--no-build-isolation", ".", cwd=source)
    (wheel,) = source.glob("*.whl")
    return wheel


def from_git(pip, source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    settings = ["user.name=test", "user.email=test@example.org", "commit.gpgsign=false"]
    git = ["git", *(word for setting in settings for word in ("-c", setting))]
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "Snapshot"]):
        call(*git, *step, cwd=source)
    return f"git+{source.as_uri()}"


def without_a_compiler(_, source):
    return source


@pytest.mark.slow
@pytest.mark.parametrize("origin", [from_wheel, from_git, without_a_compiler])
def test_the_readme_runs_installed_beside_a_users_own_modules(origin, tmp_path):
    source, environment, work = (tmp_path / name for name in ("source", "venv", "work"))
    caches = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, symlinks=True, ignore=caches)
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)

    # The dependencies are borrowed. An editable otmodel is not: its own .pth file goes unread.
    venv.create(environment, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": environment, "platbase": environment})
    site, scripts = Path(paths["purelib"]), Path(paths["scripts"])
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = [scripts / "python", "-m", "pip", "--no-cache-dir", "--disable-pip-version-check"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    compiler = {"CC": "false", "CXX": "false"} if origin is without_a_compiler else {}
    install = [*pip, "install", *offline, "--ignore-installed", "--no-compile"]
    call(*install, origin(pip, source), **compiler)

    assert {path.relative_to(site) for path in sources(site)} == {
        place / path.relative_to(source / folder)
        for folder, place in FOLDERS.items()
        for path in sources(source / folder)
    }
    assert (site / "otmodel" / "py.typed").exists()

    work.mkdir()
    for name in ("solvers", "verification"):
        (work / f"{name}.py").write_text("raise RuntimeError('this module belongs to the user')")
    script = "".join(code for code, _ in examples(README)) + "print(om.solvers.__file__)"
    (work / "example.py").write_text(script, encoding="utf-8")
    assert str(site) in call(scripts / "python", "example.py", cwd=work)
    built = not compiler and shutil.which(sysconfig.get_config_var("CC").split()[0])
    version = f"otmodel {om.__version__} ({'compiled' if built else 'NumPy'} kernel)\n"
    assert call(scripts / "otmodel", "--version", cwd=work) == version
