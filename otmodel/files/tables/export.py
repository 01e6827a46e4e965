"""A plan for people: as CSV, and as part of an HTML page. Labels stay text in both."""

from __future__ import annotations

import codecs
import csv
import re
from html import escape

import numpy as np
from scipy import sparse

from otmodel.files.atomic import PathLike, replacing
from otmodel.files.tables.table import Labels
from otmodel.files.tables.text import FORMULA
from otmodel.numerics.arrays import Plan

#: The page lists this many of the plan's entries.
LISTED_FLOWS = 50
STYLE = (
    "body{font:15px system-ui,sans-serif;margin:2em auto;max-width:60em;padding:0 1em}"
    "table{border-collapse:collapse}td,th{padding:.25em .8em;border-bottom:1px solid #ccc;"
    "text-align:left}pre{white-space:pre-wrap}"
)
BothLabels = tuple[Labels | None, Labels | None]


def write_plan(plan: Plan, labels: BothLabels, path: PathLike) -> None:
    """The matrix with every digit, and with a header and row labels if any point has a label."""
    rows, columns = ([re.sub(f"^{FORMULA}", "'", x) for x in axis] for axis in _names(plan, labels))
    labelled = any(labels)
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    encoding = "utf-8" if "".join(rows + columns).isascii() else "utf-8-sig"
    with replacing(path) as file:
        stream = codecs.getwriter(encoding)(file, "replace")
        writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        if labelled:
            writer.writerow(["", *columns])
        for i, name in enumerate(rows):
            row = plan[i : i + 1].toarray()[0] if sparse.issparse(plan) else plan[i]
            writer.writerow([name] * labelled + row.tolist())


def page(problem: str, report: str, plan: Plan | None, labels: BothLabels) -> str:
    """A page that needs no other file, around `report`, which is HTML already."""
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>otmodel verify</title><style>{STYLE}</style>",
        f"<h1>Verification report</h1>{report}<h2>Problem</h2><pre>{escape(problem)}</pre>",
    ]
    if plan is not None:
        flows, (rows, columns) = sparse.coo_array(plan), _names(plan, labels)
        largest = np.argsort(-flows.data, kind="stable")[:LISTED_FLOWS]
        parts += [
            f"<h2>Plan</h2><p>The {len(largest)} largest of {flows.nnz:,} entries, once the plan "
            "is mended to meet its constraints.</p>",
            "<table><tr><th>source</th><th>target</th><th>mass</th></tr>",
            *(
                f"<tr><td>{escape(rows[flows.row[k]])}</td><td>{escape(columns[flows.col[k]])}"
                f"</td><td>{flows.data[k]:.9g}</td></tr>"
                for k in largest
            ),
            "</table>",
        ]
    return "\n".join([*parts, "</html>\n"])


def _names(plan: Plan, labels: BothLabels) -> list[Labels]:
    """The labels, or else the points' indices."""
    return [
        names or tuple(map(str, range(size)))
        for names, size in zip(labels, plan.shape, strict=True)
    ]
