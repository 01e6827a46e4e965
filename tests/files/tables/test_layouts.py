"""Every cell is accounted for: a layout is read rightly, or stops with an option to pass."""

import csv
import json
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula
from scipy import io, sparse

import otmodel as om
from otmodel.cli import main
from tests.files.tables.test_tables import in_an_empty_folder, read  # noqa: F401

CASES = Path(__file__).with_name("cases")
INF = np.inf
#: A cost with its two weights.
TABLEAU = [[1, 5], [4, 2]], [10, 30], [15, 25]
MATRIX = [[1, 5], [4, 2]], [0.5, 0.5], [0.5, 0.5]
PAIRS = [[4, 6], [INF, 3]], [0.5, 0.5], [0.5, 0.5]


def as_text(separator=",", start="", title=(), marks=("", "")):
    def save(rows, path):
        swap = str.maketrans(*marks)
        with open(path, "w", encoding="utf-8", newline="") as file:
            file.write(start)
            rows = [*title, *([cell.translate(swap) for cell in row] for row in rows)]
            csv.writer(file, delimiter=separator).writerows(rows)

    return save


def as_workbook(rows, path):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([float(c) if re.fullmatch(r"[\d.]+", c) else c or None for c in row])
    book.save(path)


FORMS = {
    "plain": as_text(),
    "byte-order mark": as_text(start="\ufeff"),
    "decimal commas": as_text(";", marks=(".,", ",.")),
    "title": as_text(title=[["Shipping plan for 2024"]]),
    "padded title": as_text(";", "\ufeff", [["Week 12, north", "", ""], [""] * 3], (".,", ",.")),
    "workbook": as_workbook,
    "titled workbook": lambda rows, path: as_workbook([["Shipping plan"], [], *rows], path),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("case", json.loads((CASES / "expected.json").read_text()), ids=str)
def test_tables_as_people_keep_them(case, form, capsys):
    for name in set(re.findall(r"\w+\.\w+", case["arguments"])):
        content = (CASES / name).read_text()
        if name.endswith(".csv"):
            FORMS[form](list(csv.reader(content.splitlines())), name)
        else:
            Path(name).write_text("\ufeff" * (form != "plain") + content, "utf-8")
    status = main(["solve", "--json", *case["arguments"].split()])
    out, err = capsys.readouterr()
    if case["value"] is None:
        assert (status, "'1e999', too large" in err) == (2, True)
    else:
        assert status == 0, err
        assert json.loads(out)["value"] == pytest.approx(case["value"], rel=1e-9)


def stated(problem):
    cost = problem.cost
    if sparse.issparse(cost):
        entries, cost = cost.tocoo(), np.full(cost.shape, INF)
        cost[entries.coords] = entries.data
    cost = [cost.x.tolist(), cost.y.tolist()] if isinstance(cost, om.PointCloud) else cost.tolist()
    return cost, problem.a.tolist(), problem.b.tolist()


def lines(text):
    return text.replace(" / ", "\n") + "\n"


LAYOUTS = [
    ("Plant,X,Y,Capacity / A,1,5,10 / B,4,2,30 / Requirement,15,25,", TABLEAU),
    (",Supply,X,Y / Demand,,15,25 / A,10,1,5 / B,30,4,2", TABLEAU),
    (",A,B,Demand / X,1,4,15 / Y,5,2,25 / Supply,10,30,40", TABLEAU),
    ("Werk,101,102,Angebot / 201,1,5,10 / 202,4,2,30 / Bedarf,15,25,40", TABLEAU),
    (",X,Y,Total supply (t) / A,1,5,10 / B,4,2,30 / Total demand,15,25", TABLEAU),
    (",,To,, / ,X,Y,a_i,Notes / ,-,-,t, / A,1,5,10,old / B,4,2,30, / b_j,15,25,,", TABLEAU),
    (",,X,Y,Supply / Plants,A,1,5,10 / ,B,4,2,30 / ,Demand,15,25,", TABLEAU),
    ("Y,X,Supply, / 1,5,10,A / 4,2,30,B / 15,25,,Demand", TABLEAU),
    (",X,Y,Sum / A,1,5,6 / B,4,2,6 / Sum,5,7,12 / Mean,2.5,3.5,6", MATRIX),
    (",X,Y / Grand total,5,7 / A,1,5 / B,4,2 /  / Source: a survey", MATRIX),
    ("Cost matrix / 1 5 / 4 2", MATRIX),
    ("plant,2019,2020 / A,1,5 / B,4,2", MATRIX),
    ("warehouse,1,2 / 1,1,5 / 2,4,2", MATRIX),
    ("zip,X,Y / 10115,1,5 / 20095,4,2", MATRIX),
    ("site,X,Y,Notes / # 1,1,5,old / # 2,4,2,", MATRIX),
    ("region,name,X,Y / N,A,1,5 / N,B,4,2", MATRIX),
    (",LON,NO / Max,1,5 / Depot,4,2", MATRIX),
    (";X;Y / A;1 €;5,00 € / B;€4;2 €", MATRIX),
    ("M,6 / 4,M / M,1 / 2,3", ([[INF, 6], [4, INF], [INF, 1], [2, 3]], [0.25] * 4, [0.5] * 2)),
    (",S,M / M,4,6 / F,M,3", PAIRS),
    ("A,X,4 / A,Y,6 / B,Y,3", PAIRS),
    ("cost,to,from / 3,2,2 / 4,1,1 / 6,2,1", PAIRS),
    (",src,dst,km / 0,1,1.0,4 / 1,1,2.0,6 / 2,2,2.0,3", PAIRS),
    ("id,from_zip,to_zip,via,unit cost / 1,07,9,rail,4 / 2,07,8,road,6 / 3,5,8,rail,3", PAIRS),
    ("origin,destination,cost / A,X,4 / A,Y,6 / B,X,M / B,Y,3 / Total,,13", PAIRS),
    ("i,j,cost,supply,demand / A,X,1,10,15 / A,Y,5,10,25 / B,X,4,30,15 / B,Y,2,30,25", TABLEAU),
    ('[["A", "X", 4], ["A", "Y", 6], ["B", "Y", 3]]', PAIRS),
    ('{"origin": [1, 1, 2], "destination": [1, 2, 2], "cost": [4, 6, 3]}', PAIRS),
    ('{"A": {"X": 4, "Y": 6}, "B": {"Y": 3}}', PAIRS),
    ('{"stock": [10, 30], "orders": [15, 25], "distances": [[1, 5], [4, 2]], "by": "me"}', TABLEAU),
    (
        '{"sources": ["A", "B"], "a": {"B": 30, "A": 10}, "b": [15, 25], "M": [[1, 5], [4, 2]]}',
        TABLEAU,
    ),
    (
        "%%MatrixMarket matrix coordinate integer symmetric / 2 2 2 / 1 1 0 / 2 1 5",
        ([[0, 5], [5, INF]], *MATRIX[1:]),
    ),
    ("%%MatrixMarket matrix array real general / 2 2 / 1 / 4 / 5 / 2", MATRIX),
]


@pytest.mark.parametrize(("content", "expected"), LAYOUTS)
def test_layouts(content, expected):
    assert stated(read(cost=lines(content)).problem) == expected


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (
            ",X,Y,Podaż / A,1,5,10 / B,4,2,30 / Popyt,15,25,40",
            "--source cost:Podaż --target cost:Popyt",
            TABLEAU,
        ),
        (
            ",X,Y,Total / A,1,5,10 / B,4,2,30 / Total,15,25,40",
            "--source cost:Total --target cost:Total",
            TABLEAU,
        ),
        (",X,Y,Yhteensä / A,1,5,6 / B,4,2,6", "--skip 'Yhteensä'", MATRIX),
        (",X,Y / A,1,5 / B,4,2 / Keskiarvo,2.5,3.5", "--skip 'Keskiarvo'", MATRIX),
        (",X,Y,Min / A,1,5,1 / B,4,2,2", "--skip 'Min'", MATRIX),
        (",X,Total Wine / A,1,5 / B,4,2", "--keep 'Total Wine'", MATRIX),
        (",X,Y / Sales,1,5 / Production,4,2", "--keep 'Production'", MATRIX),
        ("name,id,X,Y / A,7,1,5 / B,9,4,2", "--skip 'id'", MATRIX),
        (",X,Y,Fixed cost / A,1,5,70 / B,4,2,90", "--skip 'Fixed cost'", MATRIX),
        ("Rate per km,0.5 /  / ,X,Y / A,1,5 / B,4,2", "--skip 'Rate per km'", MATRIX),
        ("site,X,Y / A,1,5 / # C,7,7 / B,4,2", "--skip '# C'", MATRIX),
        ("site,X,Y / # A,1,5 / B,4,2", "--index cost", MATRIX),
        ("Varasto,10115,20095 / Bonn,1,5 / Ulm,4,2", "--header cost", MATRIX),
        ("Varasto,Bonn,Ulm / 10115,1,5 / 20095,4,2", "--index cost", MATRIX),
        ("1,1,4 / 1,2,6 / 2,2,3", "--pairs cost", PAIRS),
        ("[[1, 1, 4], [1, 2, 6], [2, 2, 3]]", "--pairs cost", PAIRS),
        ("Tehdas,Asiakas,Hinta / 11,21,4 / 11,22,6 / 12,22,3", "--pairs cost", PAIRS),
        (
            "1,1,4 / 1,2,6 / 2,2,3",
            "--matrix cost",
            ([[1, 1, 4], [1, 2, 6], [2, 2, 3]], *[[1 / 3] * 3] * 2),
        ),
        ("from,to,cost,year / A,X,4,1 / A,Y,6,2 / B,Y,3,3", "--skip 'year'", PAIRS),
        ('{"p": {"X": 1, "Y": 5}, "q": {"X": 4, "Y": 2}}', "--index cost", MATRIX),
        ('{"cost": [[1, 5], [4, 2]], "gamma": 0.1}', "--skip 'gamma'", MATRIX),
        (
            '{"cost": [[1, 5], [4, 2]], "have": [10, 30], "want": [15, 25]}',
            "--source cost:have --target cost:want",
            TABLEAU,
        ),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(content, options, expected):
    with pytest.raises(om.InputError, match=re.escape(options.split(" --")[0])):
        read(cost=lines(content))
    assert stated(read(*shlex.split(options), cost=lines(content)).problem) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,5,10 / 4,2,30 / 15,25,40", "margin of a tableau"),
        (",X,Y,Podaż / A,1,5,10 / B,4,2,35 / Popyt,15,25,45", "margin of a tableau"),
        (",X,Y / A,1,5 / B,4,2 / ,15,25", "row 3 is not named"),
        ("Werk,X,Y, / A,1,5,7 / B,4,2,9", "column 4 is not named"),
        ("1,2,4 / 3,1,1 / 4,3,5", "row 3 is the sum"),
        ("Supply,10,30 /  / ,X,Y,Z / A,1,5,1 / B,4,2,1", "line 1: .* --skip 'Supply'"),
        (",X,Y,Supply / A,1,5,10 / B,4,2,35 / Demand,15,25,", "45 .* 40.* --source-term at-most"),
        (",X,Y,Z / A,closed,shut,gone / B,2,2,1", "line 2: cell 2 is 'closed'"),
        (",Bonn,Ulm,Jena / A,x,1,3 / B,x,2,1", "line 2: cell 2 is 'x'"),
        (",Bonn,Ulm,Jena / A,ca. 5,1,3 / B,ca. 7,2,1", "line 2: cell 2 is 'ca. 5'"),
        ("Werk,Bonn,Ulm / A,closed,3 / B,closed,2", "line 2: cell 2 is 'closed'.* --pairs cost"),
        ("A,12 km,9 km / B,8,2 / C,1,1", "line 1: cell 2 is '12 km'"),
        ("site,X,Y / # 1,about 1,5 / C,4,2", "line 2: cell 2 is 'about 1'"),
        (",X,Y / A,$1,€5", "mixes"),
        ("from,to,cost / A,X,4 / A,X,6 / B,Y,3", "line 3: .* twice"),
        ("from,to,cost / 1,2,5 / NaN,1,3 / 1,1,2", "line 3: .* lacks a name"),
        ("from,to,cost,distance / A,X,4,1 / B,Y,3,3", "'cost', 'distance'. .* cost:cost"),
        ("from,to,cost,capacity / A,X,4,9 / A,Y,6,9 / B,Y,3,5", "'capacity' .* unclear"),
        ("from,to,cost,supply / A,X,4,1 / A,Y,6,2", "one 'supply'"),
        ('{"a": [1], "b": [1], "M": [[1]], "capacity": [[2]]}', "--capacities cost:capacity"),
        ('{"sources": [1, 2], "targets": [1, 2], "cost": [[1, 5], [4, 2]]}', "'sources' holds"),
        (f"[[1, {10**400}]]", "too large"),
        ("%%MatrixMarket matrix coordinate real general / 1 1 1 / 1 1 1,5", "line 3"),
        ("%%MatrixMarket matrix coordinate real general / 1 1 1 / 1 1 1e999", "line 3"),
        ("%%MatrixMarket matrix coordinate real general / 1 1 2 / 1 1 1 / 1 1 2", "twice"),
        ("%%MatrixMarket matrix coordinate pattern general / 1 1 1 / 1 1", "not real numbers"),
    ],
    ids=lambda text: text[:40],
)
def test_refusals(content, cause):
    with pytest.raises(om.InputError, match=cause):
        read(cost=lines(content))


def test_another_file_settles_a_doubt():
    cost = lines(",X,Y / Bonn,1,5 / Ulm,4,2 / Jena,5,7")
    with pytest.raises(om.InputError, match="'Jena' is the sum"):
        read(cost=cost)
    assert read("--normalize", cost=cost, source="3\n1\n9").problem.shape == (3, 2)
    with pytest.raises(om.InputError, match="'Jena' is the sum"):
        read("--normalize", cost=cost, source="Bonn,1\nUlm,2\nJena,3")


def test_pairs_take_their_points_from_the_weights():
    cost = lines("from,to,cost,capacity / A,20095,4,7 / B,10115,0,8 / B,20095,3,9")
    given = read(cost=cost, source="B,3\nA,1", target="zip,demand\n10115,1\n20095,3\n80331,0")
    assert stated(given.problem) == ([[0, 3, INF], [INF, 4, INF]], [3, 1], [1, 3, 0])
    assert given.problem.capacity.tolist() == [[8, 9, 0], [0, 7, 0]]
    with pytest.raises(om.InputError, match=r"targets are in no evident order.*--ignore-labels"):
        read(cost=cost, source="1\n3", target="1\n3")


def test_an_array_may_be_a_list_of_pairs():
    np.save("C.npy", [[1, 1, 4], [1, 2, 6], [2, 2, 3]])
    assert stated(read("--cost", "C.npy", "--pairs", "C.npy").problem) == PAIRS


def test_the_weights_beside_a_cost_are_used():
    arrays = dict(zip(("C", "a", "b"), TABLEAU, strict=True))
    np.savez("all.npz", **arrays)
    io.savemat("all.mat", arrays)
    for path in ("all.npz", "all.mat"):
        assert stated(read("--cost", path).problem) == TABLEAU
        assert stated(read("--cost", f"{path}:C").problem) == MATRIX


PLACES = [[[52, 13], [48, 11]], [[50, 8]]], [1, 3], [4]


@pytest.mark.parametrize(
    ("sources", "targets", "options"),
    [
        (
            "name,Latitude,Longitude,Population / A,52,13,1 / B,48,11,3",
            "orders,LONG,LAT / 4,8,50",
            "",
        ),
        (
            "store,lat (°N),lon (°E),stock / 17,52,13,1 / 5,48,11,3",
            "GPSLon,GPSLat,qty / 8,50,4",
            "",
        ),
        (
            "id,zip,address,x,y,mass / 1,9,2 Elm St,52,13,1 / 2,9,,48,11,3 / Total,,,,,4",
            "Y,X,weight / 8,50,4",
            "",
        ),
        (
            "lat,lon,supply,demand / 52,13,1,9 / 48,11,3,9",
            '{"lng": [8], "lat": [50], "demand": [4]}',
            "",
        ),
        ("lon,lat,supply / 13,52,1 / 11,48,3", "lng,lat,demand / 8,50,4", "--metric haversine"),
        (
            "lon,lat,supply / 13,52,1 / 11,48,3",
            "lat,lon,demand / 50,8,4",
            "--metric haversine --ignore-labels",
        ),
        (
            "crates,lat,lon / 1,52,13 / 3,48,11",
            "lat,lon,demand / 50,8,4",
            "--source source_points:crates",
        ),
        ("lat,lon,alt,supply / 52,13,7,1 / 48,11,9,3", "lat,lon,demand / 50,8,4", "--skip alt"),
    ],
)
def test_places(sources, targets, options):
    given = read(*options.split(), source_points=lines(sources), target_points=lines(targets))
    assert stated(given.problem) == PLACES


@pytest.mark.parametrize(
    ("sources", "targets", "options", "cause"),
    [
        (
            "crates,lat,lon / 1,52,13 / 3,48,11",
            "lat,lon / 50,8",
            "",
            "--source source_points:crates",
        ),
        ("x,y,w / 1,2,3", "x,y,w / 1,2,3", "", "'w' would count as a coordinate"),
        ("height,weight / 1,2", "height,weight / 1,2", "", "--keep 'weight'"),
        ("lat,lon,capacity,stock / 1,2,3,4", "lat,lon / 1,2", "", "'stock' is a second weight"),
        ("ost,nord,vara / 1,2,3", "ost,nord,osto / 1,2,3", "", "are not ost, nord, vara"),
        ("x,y / 1,2", "lat,lon / 1,2", "", "are not x, y"),
        ("lon,lat / 1,2", "3,4 / 5,6", "--metric haversine", "which column is the latitude"),
        ("x,y / 1,2", "x,y / 3,4", "--metric haversine", "which column is the latitude"),
        ("n;lat;lon;supply / A;52.520;13.405;100", "lat,lon / 1,2", "", "--decimal-point"),
    ],
)
def test_places_that_are_unclear(sources, targets, options, cause):
    with pytest.raises(om.InputError, match=cause):
        read(*options.split(), source_points=lines(sources), target_points=lines(targets))


def test_latitudes_bring_a_hint_and_then_kilometres(capsys):
    Path("x.csv").write_text("lon,lat\n0,60\n")
    Path("y.csv").write_text("lng,lat\n180,60\n")
    command = ["solve", "--json", "--source-points", "x.csv", "--target-points", "y.csv"]
    assert main(command) == 0
    assert "--metric haversine" in capsys.readouterr().err
    assert main([*command, "--metric", "haversine"]) == 0
    # Across the pole, it is a sixth of a great circle.
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(6371 * np.pi / 3, rel=1e-4)


def test_the_manual_shows_what_is_printed(capsys):
    page = (Path(__file__).parents[3] / "docs" / "input-files.md").read_text("utf-8")
    table, shown = re.findall(r"```text\n(.*?)```", page, re.DOTALL)[:2]
    Path("tableau.csv").write_text(table)
    assert main(["solve", "--cost", "tableau.csv"]) == 0
    assert capsys.readouterr().err == shown


def test_array_formulas_need_results_and_an_empty_string_is_one():
    book = openpyxl.Workbook()
    for row in ([1, 5], [4, 2]):
        book.active.append(row)
    book.active["A3"] = ArrayFormula("A3:B3", "=A1:B1*2")
    book.save("array.xlsx")
    with pytest.raises(om.InputError, match="line 3: a formula, in A3, has no stored result"):
        read("--cost", "array.xlsx")
    book.active["A3"] = '=IF(A1>9,1,"")'
    book.save("blank.xlsx")
    with zipfile.ZipFile("blank.xlsx") as old, zipfile.ZipFile("excel.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'<c r="A3"', b'<c r="A3" t="str"'))
    assert stated(read("--cost", "excel.xlsx").problem) == MATRIX
