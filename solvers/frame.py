"""A plan as a pandas table of its flows."""

from __future__ import annotations

from typing import Any

from otmodel.extras import require
from otmodel.model.instance import Instance
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import Plan
from otmodel.numerics.pairs import Pairs

#: A row of the table, with its copies, takes the memory of this many floats.
ROW = 10


def frame_of(instance: Instance, plan: Plan) -> Any:
    pandas = require("pandas", "pandas")
    require_memory(ROW * plan.size, "The table of the plan", "Use solution.sparse_plan.")
    pairs, amounts = Pairs.of(plan)
    pairs, amounts = pairs[amounts != 0], amounts[amounts != 0]
    source, target = (
        index if labels is None else pandas.Index(list(labels), tupleize_cols=False).take(index)
        for labels, index in zip(instance.labels, (pairs.rows, pairs.cols), strict=True)
    )
    costs = instance.cost.on(pairs)
    return pandas.DataFrame({"source": source, "target": target, "amount": amounts, "cost": costs})
