"""A teacher's kit: make a student edition of the course, and mark what comes back."""

import argparse
import ast
import csv
import re
import secrets
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat.v4 import new_code_cell

HERE = Path(__file__).resolve().parent
PAGES = ["README.md", "glossary.md", "reading.md"]
WARNING = (
    "Marking runs the students' code with your rights, and is no sandbox. "
    "Use a container or an account that holds nothing of value."
)


class UsageError(Exception):
    """A command that cannot be carried out as given."""


def tags(cell):
    return set(cell.metadata.get("tags", ()))


def notebooks(only=None):
    """The course's notebooks, or those with the given numbers."""
    found = {int(path.name[:2]): path for path in sorted(HERE.glob("[0-9][0-9]-*.ipynb"))}
    if unknown := set(only or ()) - set(found):
        raise UsageError(f"There is no notebook {min(unknown)}. They go from 1 to {max(found)}.")
    return [path for number, path in found.items() if not only or number in only]


def exercises(path):
    """The name of the function that answers each exercise of a notebook, by its number."""
    marks = [cell.source for cell in nbformat.read(path, 4).cells if "mark" in tags(cell)]
    return dict(re.findall(r'mark\("([\d.]+)", (\w+)\)', "\n".join(marks)))


def copy_course(folder):
    shutil.copytree(
        HERE / "course", folder / "course", ignore=shutil.ignore_patterns("__pycache__")
    )


def write_edition(folder, paths, student=""):
    """The notebooks without answers or outputs, and all that they need."""
    kept = {*PAGES, *(path.name for path in paths)}

    def unlinked(text):
        """A link to a file that the student does not get becomes plain text."""
        link = r"\[([^\[\]]+)\]\((?!https?:)([^)#]+)[^)]*\)"
        return re.sub(link, lambda found: found[0] if found[2] in kept else found[1], text)

    copy_course(folder)
    if student:
        (folder / "course" / "student.txt").write_text(student, encoding="utf-8")
    for name in PAGES:
        text = (HERE / name).read_text(encoding="utf-8").partition("\n## Running and teaching")[0]
        (folder / name).write_text(unlinked(text), encoding="utf-8")
    for path in paths:
        notebook = nbformat.read(path, 4)
        notebook.cells = [cell for cell in notebook.cells if "answer" not in tags(cell)]
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs, cell.execution_count = [], None
            else:
                cell.source = unlinked(cell.source)
        nbformat.write(notebook, folder / path.name)


def edition(options):
    paths, folder, students = notebooks(options.only), options.folder, options.students
    if folder.exists() and any(folder.iterdir()):
        raise UsageError(f"{folder} is not empty. Name a new folder, so that no work is lost.")
    for name in students:
        if not re.fullmatch(r"\w[\w .@'-]*", name):
            raise UsageError(f"{name!r} cannot be the name of a student's folder.")
    if len({name.casefold() for name in students}) < len(students):
        raise UsageError("Two students have the same name.")
    for name in students or [""]:
        write_edition(folder / name, paths, name)
    print(f"Wrote {len(paths)} notebooks without answers to {folder}" + "/NAME" * bool(students))


def faults(submission, wanted, seed, timeout):
    """Run a student's notebook. Give the fault of each exercise in `wanted`, or "" for none."""
    if not submission.exists():
        return dict.fromkeys(wanted, f"{submission.name} was not handed in.")
    try:
        cells = nbformat.read(submission, 4).cells
        work = [
            new_code_cell(cell.source)
            for cell in cells
            if cell.cell_type == "code" and not tags(cell) & {"mark", "slider"}
        ]
    except Exception as error:  # nbformat raises many kinds for a damaged file.
        return dict.fromkeys(wanted, f"{submission.name} cannot be read: {error}")
    # The verdicts come from our cells and our copy of `course`, never from what was handed in.
    marks = {
        number: new_code_cell(
            f"__import__('course').EXERCISES[{number!r}].fault(globals().get({name!r}), {seed!r})"
        )
        for number, name in wanted.items()
    }
    notebook = nbformat.v4.new_notebook(cells=[*work, *marks.values()])
    unfinished = f"It was stopped, or took over {timeout} s."
    with tempfile.TemporaryDirectory() as scratch:
        copy_course(Path(scratch))
        client = NotebookClient(
            notebook,
            timeout=timeout,
            allow_errors=True,
            interrupt_on_timeout=True,
            error_on_timeout={"ename": "Timeout", "evalue": "", "traceback": []},
            shutdown_kernel="immediate",
            resources={"metadata": {"path": scratch}},
        )
        try:
            client.execute()
        except (DeadKernelError, CellTimeoutError):
            unfinished = "The notebook's kernel died before this was marked."
    found = dict.fromkeys(wanted, unfinished)
    for number, cell in zip(marks, notebook.cells[len(work) :], strict=True):
        for output in cell.outputs:
            if output.output_type == "execute_result":
                found[number] = ast.literal_eval(output.data["text/plain"])
    return found


def grade(options):
    wanted = {path.name: exercises(path) for path in notebooks(options.only)}
    folders = [path for path in sorted(options.folder.iterdir()) if path.is_dir()]
    students = [path for path in folders if not path.name.startswith((".", "__"))]
    if not any((student / name).exists() for student in students for name in wanted):
        raise UsageError(f"Found no submission such as {options.folder}/NAME/{min(wanted)}.")
    feedback = options.output.with_suffix(".feedback.txt")
    for path in (options.output, feedback):
        if path.exists():
            raise UsageError(f"{path} exists. Remove it, or choose another --output.")
    print(WARNING, f"To repeat these marks, pass --seed {options.seed}.", sep="\n", flush=True)

    numbers = [number for each in wanted.values() for number in each]
    with (
        options.output.open("w", newline="", encoding="utf-8", buffering=1) as scores,
        feedback.open("w", encoding="utf-8", buffering=1) as reasons,
    ):
        table = csv.writer(scores)
        # With the prefix, a spreadsheet does not take an exercise's number for a date.
        table.writerow(["student", "total", *(f"ex {number}" for number in numbers)])
        print(f"Marked with --seed {options.seed}", file=reasons)
        for student in students:
            found, seed = {}, f"{options.seed}/{student.name}"
            for name, each in wanted.items():
                found |= faults(student / name, each, seed, options.timeout)
            points = [int(not found[number]) for number in numbers]
            table.writerow([student.name, sum(points), *points])
            for number in filter(found.get, numbers):
                print(f"{student.name}, exercise {number}: {found[number]}", file=reasons)
            print(f"{student.name}: {sum(points)} of {len(points)}", flush=True)
    print(f"Wrote {options.output} and {feedback}")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    make = commands.add_parser("edition", help="write the course without its answers")
    make.add_argument("folder", type=Path, help="a new or empty folder")
    make.add_argument(
        "--students", nargs="+", default=[], metavar="NAME", help="a copy each, with its own data"
    )
    make.set_defaults(run=edition)
    mark = commands.add_parser("grade", help="run and mark submissions", description=WARNING)
    mark.add_argument("folder", type=Path, help="holds a folder of notebooks for each student")
    mark.add_argument("--output", type=Path, default=Path("scores.csv"), help="(scores.csv)")
    mark.add_argument("--seed", default=secrets.token_hex(4), help="of the data (a new one)")
    mark.add_argument("--timeout", type=int, default=60, help="seconds for each cell (60)")
    mark.set_defaults(run=grade)
    for command in (make, mark):
        command.add_argument("--only", nargs="+", type=int, metavar="N", help="these notebooks")
    options = parser.parse_args(arguments)
    try:
        options.run(options)
    except (UsageError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
