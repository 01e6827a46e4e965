"""What is in `samples/`. To save them anew, run this under a release: `make.py FOLDER`."""

import json
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

import otmodel as om

A, B = [0.25, 0.25, 0.5], [0.625, 0.375]
COST = np.array([[0, 1], [2, 0.5], [1, 3]])
X, Y = [[1, 0], [0.5, 1], [2, 2]], [[1, 1], [0, 3]]

#: Between them: every regularizer, marginal term, kind of cost and metric, `mass` and `capacity`.
PROBLEMS = {
    "linear": om.Problem(A, B, COST),
    "sparse": om.Problem(
        A, B, sparse.csr_array(([0.0, 2, 1, 3], ([0, 1, 2, 2], [0, 1, 0, 1]))), capacity=0.4
    ),
    "forbidden": om.Problem(
        A,
        B,
        np.where(COST == 2, np.inf, COST),
        regularizer=om.SquaredL2(2),
        capacity=[[np.inf, 0.1], [1, 1], [0.4, np.inf]],
    ),
    "sqeuclidean": om.Problem(
        A, B, om.PointCloud(X, Y), regularizer=om.Entropy(0.5), source=om.KLPenalty(2)
    ),
    "euclidean": om.Problem(
        A,
        B,
        om.PointCloud(X, Y, "euclidean"),
        regularizer=om.GroupLasso(1, 0.25, ["é", 7, "é"]),
        target=om.SquaredPenalty(8),
    ),
    "cityblock": om.Problem(
        A,
        B,
        om.PointCloud(X, Y, "cityblock"),
        regularizer=om.EntropicGroupLasso(0.5, 1, [0, 0, 1]),
        source=om.TVPenalty(1.5),
    ),
    "cosine": om.Problem(
        A, B, om.PointCloud(X, Y, "cosine"), source=om.AtMost(), target=om.AtMost(), mass=0.75
    ),
}
SUITES = {
    "suite-npz": {"count": 4, "seed": 1, "size": 3},
    "suite-json": {"count": 2, "seed": 2, "size": 3, "format": "json", "prove": True},
}


def summary(solution):
    """What a solution held when it was saved, in a form that does not rely on our readers."""
    return {
        "solver": solution.solver,
        "value": solution.value,
        "bounds": [float(solution.certificate.lower), float(solution.certificate.upper)],
        "plan": sparse.csr_array(solution.plan).toarray().tolist(),
        "potentials": [potential.tolist() for potential in solution.potentials],
        "history": [list(row) for row in solution.history.tolist()],
    }


def main(folder):
    folder.mkdir()
    summaries = {}
    for name, problem in PROBLEMS.items():
        solution = om.solve(problem)
        summaries[name] = summary(solution)
        for suffix in (".npz", ".json"):
            om.save(solution, folder / f"{name}{suffix}")
    for name, options in SUITES.items():
        om.generate(folder / name, workers=1, **options)
        (folder / name / ".lock").unlink(missing_ok=True)
    lines = ",\n".join(f'"{name}": {json.dumps(fields)}' for name, fields in summaries.items())
    (folder / "summaries.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
