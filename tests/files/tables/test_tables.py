"""Files as people have them, read as the commands read them."""

import argparse
import json
import unicodedata
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import io, sparse

import otmodel as om
from otmodel.cli import data
from otmodel.files.tables import export
from otmodel.files.tables.numerals import number, numbers

COST = np.array([[1.5, np.inf, 1200.25], [3, 0.125, 4], [2, 7.5, 0], [-1, 3e-9, 2]])
A, B = np.array([0.0625, 0.1875, 0.5, 0.25]), np.array([0.25, 0.125, 0.625])
ROWS, COLUMNS = ["Málaga", "New York", "NA", "Köln"], ["Zürich", "Besançon", "São Paulo"]
FILES = {"cost": (COST, ROWS, COLUMNS), "source": (A, ROWS), "target": (B, COLUMNS)}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(*arguments, **texts):
    """The data in files with the given contents, each named after its option."""
    for name, text in texts.items():
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
        arguments += (f"--{name.replace('_', '-')}", name)
    data.add_problem_options(parser := argparse.ArgumentParser())
    return data.read(parser.parse_args(arguments))


def frame(values, *labels):
    return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, *labels)


def pandas(method, labelled, **keywords):
    def write(path, values, *labels):
        getattr(frame(values, *(labels if labelled else ())), method)(path, **keywords)

    return write


def text(separator=",", decimal=".", encoding="utf-8", edit=str, row=False, labelled=False):
    def write(path, values, *labels):
        table = pd.DataFrame(frame(values, *labels))
        table = table.T if row and values.ndim == 1 else table
        header = labelled and (values.ndim == 2 or row)
        index = labelled and (values.ndim == 2 or not row)
        content = table.to_csv(
            sep=separator, decimal=decimal, header=header, index=index, lineterminator="\n"
        )
        Path(path).write_bytes(edit(content.replace("inf", "Inf")).encode(encoding))

    return write


def r(separator, decimal=".", corner=True, labelled=False):
    """R's write.csv, write.csv2 and write.table, which quote names and print 15 digits."""

    def write(path, values, *labels):
        rows = labels[0] if labelled else range(1, len(values) + 1)
        names = ["x"] if values.ndim == 1 else labels[1] if labelled else ["V1", "V2", "V3"]
        lines = [[f'"{name}"' for name in [""] * corner + names]]
        for label, line in zip(rows, values.reshape(len(values), -1), strict=True):
            cells = [f"{v:.15g}".replace("inf", "Inf").replace(".", decimal) for v in line]
            lines.append([f'"{label}"', *cells])
        Path(path).write_text("".join(separator.join(line) + "\n" for line in lines), "utf-8")

    return write


def plain(write):
    return lambda path, values, *labels: write(path, values)


FORMS = {
    "clean.csv": text(),
    "rows.csv": text(row=True),
    "labelled rows.csv": text(row=True, labelled=True),
    **{
        f"{name} {labelled}.CSV": text(labelled=labelled, **form)
        for labelled in (False, True)
        for name, form in {
            **{
                code: {"encoding": code}
                for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman")
            },
            "semicolons": {"separator": ";"},
            "tabs": {"separator": "\t"},
            "bars": {"separator": "|"},
            "spaces": {"separator": " "},
            "german": {"separator": ";", "decimal": ",", "encoding": "cp1252"},
            "german tabs": {"separator": "\t", "decimal": ",", "encoding": "utf-16"},
            "german spaces": {"separator": " ", "decimal": ","},
            "quoted decimals": {"decimal": ","},
            "crlf": {"edit": lambda t: t.replace("\n", "\r\n")},
            "cr": {"edit": lambda t: t.replace("\n", "\r")},
            "blank rows": {"edit": lambda t: "\n" + t.replace("\n", "\n \n") + ",,\n"},
            "padded": {"edit": lambda t: t.replace(",", " , ").replace("\n", ",\n")},
            "title": {"edit": lambda t: "Shipping data for 2024\n" + t},
            "title with a comma": {"edit": lambda t: "Shipping, in euros\n\n" + t},
            "sep": {"separator": ":", "edit": lambda t: "sep=:\n" + t},
            "comments": {"edit": lambda t: "# made by hand\n" + t + "% 1,2,3\n"},
            "minus": {"edit": lambda t: t.replace("-", "−").replace("Inf", "∞")},
            "thousands": {"edit": lambda t: t.replace("1200.25", '"1,200.25"')},
            "decomposed": {"edit": lambda t: unicodedata.normalize("NFD", t)},
        }.items()
    },
    **{
        f"pandas {labelled} {header} {index}{suffix}": pandas(
            method, labelled, header=header, index=index
        )
        for method, suffix in (("to_csv", ".csv"), ("to_excel", ".xlsx"))
        for labelled in (False, True)
        for header in (False, True)
        for index in (False, True)
    },
    **{
        f"r {name} {labelled}.csv": r(*form, labelled=labelled)
        for labelled in (False, True)
        for name, form in {"csv": [","], "csv2": [";", ","], "table": [" ", ".", False]}.items()
    },
    "numpy.txt": plain(np.savetxt),
    "numpy header.csv": plain(lambda p, v: np.savetxt(p, v, delimiter=",", header="my data")),
    "matlab ascii.mat": plain(lambda p, v: np.savetxt(p, v, "%16.7e", newline="\t\r\n")),
    "array.npy": plain(np.save),
    "big-endian.npy": plain(lambda p, v: np.save(p, np.asfortranarray(v, ">f8"))),
    "archive.npz": plain(np.savez_compressed),
    "five.mat": plain(lambda p, v: io.savemat(p, {"anything": v}, do_compression=True)),
    "four.mat": plain(lambda p, v: io.savemat(p, {"v": v}, format="4", oned_as="column")),
    "lists.json": plain(lambda p, v: Path(p).write_text(json.dumps(v.tolist()))),
    "offset.xlsx": pandas("to_excel", True, startrow=2, startcol=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_problem(form):
    arguments = []
    for role, content in FILES.items():
        FORMS[form](f"{role} {form}", *content)
        arguments += [f"--{role}", f"{role} {form}"]
    problem = read(*arguments).problem
    for found, (expected, *_) in zip(
        (problem.cost, problem.a, problem.b), FILES.values(), strict=True
    ):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("seed", range(12))
def test_small_whole_numbers_are_never_misread_in_silence(seed, capsys):
    """They look most like the row and column numbers that programs add."""
    random = np.random.default_rng(seed)
    cost = random.integers(4, size=(random.integers(2, 5), 3))
    a = random.integers(3, size=len(cost)) + np.eye(len(cost), dtype=int)[-1]
    for form, write in FORMS.items():
        if form.startswith(("pandas False", "r csv False", "r table False", "clean", "rows")):
            for role, values in (("C", cost), ("a", a)):
                write(role + form, values, *([None] * values.ndim))
            for weights in ([], ["--source", "a" + form, "--normalize"]):
                capsys.readouterr()
                try:
                    problem, said = read("--cost", "C" + form, *weights).problem, ""
                except om.InputError as error:
                    problem, said = None, str(error)
                right = problem and np.array_equal(problem.cost, cost)
                right = right and (not weights or np.array_equal(problem.a, a / a.sum()))
                assert right or "two ways" in said or "assumed" in capsys.readouterr().err, form


@pytest.mark.parametrize(
    ("content", "hint", "expected"),
    [
        ("0,1,2\n1,0,1\n2,1,0", None, [[0, 1, 2], [1, 0, 1], [2, 1, 0]]),
        ("1,2\n3,4", None, [[1, 2], [3, 4]]),
        ("1,\t2\n3,\t4", None, [[1, 2], [3, 4]]),
        ("1.234,5;2\n3;1\u00a0000,5", None, [[1234.5, 2], [3, 1000.5]]),
        ("1.5D+02 .5\n+3. 1E-2", None, [[150, 0.5], [3, 0.01]]),
        ("id,A,B\n17,1,2\n5,3,4", None, [[1, 2], [3, 4]]),
        ("Route 66,1,2\nRoute 9,3,4", None, [[1, 2], [3, 4]]),
        ("a;b,1,2\nc,3,4\nd,5,6", None, [[1, 2], [3, 4], [5, 6]]),
        ("     [,1] [,2]\n[1,]    1    2\n[2,]    3    4", None, [[1, 2], [3, 4]]),
        ("   0  1\n0  5  6\n1  7  8", None, [[5, 6], [7, 8]]),
        ('"2019","2020"\n1,2\n3,4', None, [[1, 2], [3, 4]]),
        (",name,A,B\n0,p,1,2\n1,q,3,4", None, [[1, 2], [3, 4]]),
        ('{"index": ["p"], "columns": ["A", "B"], "data": [[1, "inf"]]}', None, [[1, np.inf]]),
        ('[{"name": "p", "A": 1, "B": 2}, {"B": 4, "A": 3, "name": "q"}]', None, [[1, 2], [3, 4]]),
        ("0,1,2\n5,3,4", "header", [[5, 3, 4]]),
        ("0,1,2\n5,3,4", "no-header", [[0, 1, 2], [5, 3, 4]]),
        ("10,1.5\n20,2.5", "index", [[1.5], [2.5]]),
        ("1.250;2\n3;4", "decimal-comma", [[1250, 2], [3, 4]]),
        ("1.250;2\n3;4", "decimal-point", [[1.25, 2], [3, 4]]),
    ],
)
def test_costs(content, hint, expected):
    assert read(*[f"--{hint}", "cost"] * bool(hint), cost=content).problem.cost.tolist() == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no numbers"),
        ("1,2\n\n3,abc\n", "line 3: cell 2 is 'abc'"),
        ("1,2,3\n4,,6\n", "line 2: cell 2 is empty"),
        ("1,2,3\n4,5\n6,7,8", "line 2: it has 2 cells"),
        ("NA,2\n3,4", "line 1: cell 1 is 'NA'"),
        ("1,2\n3,1e999", "line 2: cell 2 is '1e999'"),
        ("1,2\n3,1_0", "line 2: cell 2 is '1_0'"),
        ("1,2\n3,10²", "line 2: cell 2"),
        ("1,2\n3,-Inf", "line 2: row 2, column 2 is -inf"),
        ("1.5;2\n3;4,5", "line 1: cell 1 is '1.5', .* decimal comma"),
        ("1.250;2\n3;4", "line 1: it can be read in two ways.*--decimal-comma"),
        ('"1,250",2\n3,4', "line 1: it can be read in two ways"),
        ("0,1,2\n5,3,4", "line 1: it can be read in two ways.*--header cost"),
        (",2,5\n4,5,6\n7,8,9", "line 1: it is unclear.*--header cost"),
        ("A,B\n0,5,1,5\n2,5,3,5", "line 1: it has 2 cells"),
        (",A,B\np,,\nq,1,2\nr,3,4", "line 2: cell 2 is empty"),
        ("p,1\nq,1,2\nr,3,4", "line 1: it has 2 cells"),
        (",A,B\np,1,2 km\nq,3,4 km", "line 2: cell 3 is '2 km'"),
        (",A,B\np,1,2\nq,3,4\nTotal,4,9", "line 4: row 'Total'"),
        ('1,2\n"3,4\n5,6\n', "line 2: a quotation mark"),
        ("# name: a\n1 2\n# name: b\n3 4", "several variables"),
        ("[[1, 2], [3]]", "differ in length"),
        ("[[1, null]]", "entry 1: cell 2 is 'null'"),
        ("[[1, 2],\n[3, 4]", "line 2"),
        ('{"p": {"A": 1, "B": 2}, "q": {"A": 3, "B": 4}}', "two ways"),
        ('{"p": [1], "p": [2]}', "given twice"),
        ("1,2".encode("utf-16")[:-1], "line 1: it is not utf-16"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01", "not text"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (b"MATLAB 5.0 MAT-file", "truncated"),
        (b"PK\x03\x04", "truncated"),
        (b"\x93NUMPY\x01", "truncated"),
    ],
)
def test_faults_are_named(content, cause):
    with pytest.raises(om.InputError, match=f"^cost.*{cause}"):
        read(cost=content)


@pytest.mark.parametrize(
    "weights",
    [
        "q,3\nNew York,1",
        "q,New York\n3,1",
        "name,stock\nQ,3\nNew.York,1",
        "stock,name\n3,q\n1,New York",
        '"","name","stock"\n"1","q",3\n"2","New York",1',
        '{"q": 3, "New York": 1}',
        '{"city": ["q", "New York"], "stock": [3, 1]}',
        '{"name": 0, "index": ["q", "New York"], "data": [3, 1]}',
        "city,lat,lon,stock\nq,5,6,3\nNew York,7,8,1\nTotal,,,4",
        ",0\n0,1\n1,3",
        '"","x"\n"1",1\n"2",3',
        '"x"\n"q" 1,5\n"New York" 0,5',
        "0\n1\n3",
    ],
)
def test_labels_align_weights_with_costs(weights):
    given = read("--normalize", cost=",A,B\nNew York,1,2\nq,3,4", source=weights)
    assert given.problem.a.tolist() == [0.25, 0.75]
    assert given.labels == (("New York", "q"), ("A", "B"))


def test_numbers_align_as_labels():
    given = read("--normalize", cost=",0,1\n0,1,2\n1,3,4", source=",0\n1,3\n0,1", target="1,1\n0,3")
    assert (given.problem.a.tolist(), given.problem.b.tolist()) == ([0.25, 0.75], [0.75, 0.25])
    given = read("--normalize", cost="id,A\n205,1\n101,2", source="101,75\n205,25")
    assert given.problem.a.tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ("p,1\nz,1", "source, line 2: cost has no label 'z'"),
        ("p,1", "cost, line 3: source has no label 'q'"),
        ("p,1\nq,1\np,1", "line 1: the label 'p' is repeated"),
        ("A,1\nB,1", "transposed"),
        ("1\n2\n3", "source: it has 3 sources"),
        ("1\n-2", "source, line 2: entry 2 is -2"),
        ("0\n0", "all its weights are zero"),
        ("name,x,y\np,1,2\nq,3,4", "source:y"),
        ("1,5\n2,5", "two ways"),
    ],
)
def test_weights_that_do_not_fit(weights, cause):
    with pytest.raises(om.InputError, match=cause):
        read("--normalize", cost=",A,B\np,1,2\nq,3,4", source=weights)


def test_labels_can_be_ignored():
    given = read("--normalize", "--ignore-labels", cost=",A\np,1\nq,3", source="q,1\nz,3")
    assert given.problem.a.tolist() == [0.25, 0.75]


def test_a_code_page_can_be_named():
    files = {"cost": ",A\nЮг,1\nСевер,2", "source": "Север,3\nЮг,1".encode("cp1251")}
    assert read("--normalize", "--encoding", "cp1251", **files).problem.a.tolist() == [0.25, 0.75]
    with pytest.raises(om.InputError, match="not an encoding"):
        read("--encoding", "klingon", **files)


def test_one_file_can_hold_the_whole_problem():
    arrays = {"a": A, "b": B, "C": COST, "other": 2 * COST}
    np.savez("all.npz", **arrays)
    io.savemat("all.mat", arrays)
    Path("all.json").write_text(json.dumps({k: v.tolist() for k, v in arrays.items()}))
    with pd.ExcelWriter("all.xlsx") as book:
        for name, values in arrays.items():
            frame(values).to_excel(book, sheet_name=name)
    for path in ("all.npz", "all.mat", "all.json", "all.xlsx"):
        problem = read("--cost", path, "--source", path, "--target", f"{path}:b").problem
        assert all(map(np.array_equal, (problem.a, problem.b, problem.cost), (A, B, COST)))
        assert np.array_equal(read("--cost", f"{path}:other").problem.cost, 2 * COST)
        with pytest.raises(om.InputError, match="It holds a, b, C, other"):
            read("--cost", f"{path}:typo")


def test_columns_give_points_weights_and_groups():
    Path("t.csv").write_text("name,x,y,weight,class\np,0,1,1,u\nq,2,3,3,v\n")
    lasso = ["--regularizer", "group-lasso", "--gamma", "1", "--mu", "1", "--normalize"]
    columns = [
        "--source-points",
        "t.csv:x,y",
        "--source",
        "t.csv:weight",
        "--groups",
        "t.csv:class",
    ]
    problem = read(*lasso, *columns, target_points="y,x\n5,4").problem
    assert (problem.cost.x.tolist(), problem.cost.y.tolist()) == ([[0, 1], [2, 3]], [[4, 5]])
    assert (problem.a.tolist(), problem.regularizer.groups) == ([0.25, 0.75], ("u", "v"))
    problem = read("--source-points", "t.csv", "--target-points", "t.csv").problem
    assert (problem.cost.y.tolist(), problem.b.tolist()) == ([[0, 1], [2, 3]], [1, 3])


@pytest.mark.parametrize(
    "groups", ["07\n7\n07", "class\n07\n7\n07", "07,7,07", "r,07\np,07\nq,7", '["07", "7", "07"]']
)
def test_groups_are_text(groups):
    lasso = ["--regularizer", "group-lasso", "--gamma", "1", "--mu", "1"]
    problem = read(*lasso, cost=",A\np,1\nq,2\nr,3", groups=groups).problem
    assert problem.regularizer.groups == ("07", "7", "07")


def test_a_group_name_may_have_spaces():
    lasso = ["--regularizer", "group-lasso", "--gamma", "1", "--mu", "1"]
    problem = read(*lasso, cost="5\n6\n7", groups="red fox\nred deer\narctic fox").problem
    assert problem.regularizer.groups == ("red fox", "red deer", "arctic fox")
    with pytest.raises(om.InputError, match="line 2: this is one name, or a label and a name"):
        read(*lasso, cost="5\n6", groups="red fox\narctic fox")


def test_a_sparse_cost_forbids_what_it_leaves_out(capsys):
    matrix = sparse.csc_array([[1.0, 0], [2, 3]])
    sparse.save_npz("C.npz", matrix)
    io.savemat("C.mat", {"C": matrix})
    for path in ("C.npz", "C.mat"):
        assert om.solve(read("--cost", path).problem).value == pytest.approx(2)
        assert "forbidden" in capsys.readouterr().err


@pytest.mark.parametrize("layout", ["csc", "csr"])
@pytest.mark.parametrize("option", ["--cost", "--source"])
def test_a_sparse_matrix_with_a_wild_index_is_refused(layout, option):
    np.savez("C.npz", format=layout, shape=[1, 1], data=[1.0], indices=[10**9], indptr=[0, 1])
    with pytest.raises(om.InputError, match="sparse matrix is damaged"):
        read(option, "C.npz", **({} if option == "--cost" else {"cost": "1"}))


@pytest.mark.parametrize(
    ("array", "cause"),
    [([[1, None]], "pickled"), ([[1j]], "complex"), ([1.0], "shape"), ([[1, np.nan]], "column 2")],
)
def test_arrays_that_are_no_cost(array, cause):
    np.save("C.npy", np.array(array))
    with pytest.raises(om.InputError, match=f"C.npy.*{cause}"):
        read("--cost", "C.npy")


@pytest.mark.filterwarnings("error")
def test_a_reader_is_silenced_only_in_its_own_thread(monkeypatch):
    load, elsewhere = openpyxl.load_workbook, []

    def grumbling(*arguments, **options):
        warnings.warn("Workbook contains no default style", stacklevel=1)
        with ThreadPoolExecutor(1) as pool:
            elsewhere.append(pool.submit(warnings.warn, "the user's own").exception())
        return load(*arguments, **options)

    monkeypatch.setattr(openpyxl, "load_workbook", grumbling)
    pd.DataFrame([[1.5, 2], [3, 4]]).to_excel("cost.xlsx", header=False, index=False)
    assert read("--cost", "cost.xlsx").problem.cost.tolist() == [[1.5, 2], [3, 4]]
    assert set(map(str, elsewhere)) == {"the user's own"}


def test_a_sheet_holds_numbers_and_formulas_need_results():
    book = openpyxl.Workbook()
    book.active["A1"] = "Remarks only"
    sheet = book.create_sheet()
    sheet.append([1.125, 2])
    book.save("C.xlsx")
    assert read("--cost", "C.xlsx").problem.cost.tolist() == [[1.125, 2]]
    sheet["C1"] = "=A1"
    book.save("C.xlsx")
    with pytest.raises(om.InputError, match="line 1: a formula"):
        read("--cost", "C.xlsx")


@pytest.mark.parametrize(
    "rows", [("=1+1", "'@a", "-2", 'a,"b"'), ("007", "7", "1.50", "1e3"), None]
)
def test_a_written_plan_reads_back(rows):
    columns = ("+1", "é;|", "2020") if rows else ("1", "02", "3.5")
    export.write_plan(COST / 3, (rows, columns), "plan.csv")
    given = read("--cost", "plan.csv")
    assert given.labels == (rows or ("0", "1", "2", "3"), columns)
    assert np.array_equal(given.problem.cost, COST / 3)


@pytest.mark.parametrize("mark", ".,")
def test_the_fast_way_agrees_with_the_grammar(mark):
    random = np.random.default_rng(0)
    for _ in range(3000):
        cell = "".join(random.choice([*"0119.,,e-+_", "inf", "234"], random.integers(1, 6)))
        np.testing.assert_equal(numbers([cell], mark), [number(cell, mark)], cell)
