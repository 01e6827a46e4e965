"""A view written out as mathematics: LaTeX for notebooks, and plain text derived from it."""

from __future__ import annotations

import re

from otmodel.model.instance import Instance
from otmodel.model.side.functions import Function
from otmodel.model.terms.marginals import Equal
from otmodel.model.terms.parameters import numbers_of

#: Marginal, potential, weights and penalty weight of each side.
SYMBOLS = ((r"T \mathbf{1}", r"\alpha", "a", "w_a"), (r"T^\top \mathbf{1}", r"\beta", "b", "w_b"))
PLAIN = {
    r"\alpha": "α", r"\beta": "β", r"\gamma": "γ", r"\mu": "μ", r"\lambda": "λ", r"\eta": "η",
    r"\Delta": "Δ",
    r"\delta": "δ", r"\Omega": "Ω", r"\sum": "Σ", r"\langle ": "⟨", r" \rangle": "⟩", r"\|": "‖",
    r"\le": "≤", r"\ge": "≥", r"\mid": "|", r"^\top ": "ᵀ", r"^\top": "ᵀ", "^2": "²", "_+": "₊",
    "_{G+}": "_G₊", "‖_1": "‖₁", r" \, ": " ", r"\quad": " ", "\\": "",
}  # fmt: skip
#: The most side terms that are written out one by one.
LISTED = 4
SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
GREEK = ("gamma", "mu", "alpha", "beta", "lambda", "eta")


def latex(instance: Instance, view: str) -> str:
    rows = [rf"{head} \quad & {body}" for head, body in _lines(instance, view)]
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def text(instance: Instance, view: str, title: str) -> str:
    lines = [(_plain(head), _plain(body)) for head, body in _lines(instance, view)]
    width = max(len(head) for head, _ in lines)
    m, n = instance.shape
    body = "".join(f"\n  {head:<{width}}  {body}" for head, body in lines)
    return f"{title}, {m} sources × {n} targets{body}"


def _lines(instance: Instance, view: str) -> list[tuple[str, str]]:
    head, objective, constraints = _primal(instance) if view == "primal" else _dual(instance, view)
    lines = [(head, objective)]
    if constraints := [constraint for constraint in constraints if constraint]:
        lines.append((r"\text{subject to}", r", \quad ".join(constraints)))
    if parameters := _parameters(instance):
        lines.append((r"\text{where}", r", \quad ".join(parameters)))
    return lines


def _fill(template: str, argument: str, side: int = 0) -> str:
    symbols = {"@": argument, "#": SYMBOLS[side][2], "$": SYMBOLS[side][3]}
    return re.sub("[@#$]", lambda match: symbols[match[0]], template)


def _side_functions(instance: Instance) -> list[tuple[str, Function]]:
    """Each side term's index and function. Many terms of one kind stand as one."""
    functions = [term.function for term in instance.side_terms.terms]
    if len(functions) > LISTED:
        functions = list({function.kind: function for function in functions}.values())
    return [(str(k), function) for k, function in enumerate(functions, 1)]


def _of_side(template: str, argument: str, index: str) -> str:
    symbols = {"@": argument, "#": rf"q_{{{index}}}", "$": rf"w_{{{index}}}"}
    return re.sub("[@#$]", lambda match: symbols[match[0]], template)


def _primal(instance: Instance) -> tuple[str, str, list[str]]:
    terms, constraints = [r"\langle T, C \rangle"], []
    if instance.stated_regularizer.latex:
        terms.append(r"\sum_j " + _fill(instance.stated_regularizer.latex, "t_j"))
    for k, side in enumerate(instance.sides):
        terms.append(_fill(side.term.latex, SYMBOLS[k][0], k))
        constraints.append(_fill(side.term.constraint_latex, SYMBOLS[k][0], k))
    if instance.capacity is not None:
        constraints.append(r"T \le U")
    constraints.append(instance.mass_term.latex[0])
    for index, function in _side_functions(instance):
        image = rf"A_{{{index}}} T - r_{{{index}}}"
        (constraints if function.hard else terms).append(_of_side(function.latex, image, index))
    return r"\min_{T \ge 0}", " + ".join(filter(None, terms)), constraints


def _dual(instance: Instance, view: str) -> tuple[str, str, list[str]]:
    source, target = instance.source.term, instance.target.term
    regularizer = instance.stated_regularizer
    variables = [r"\alpha", r"\beta"] if view == "dual" else [r"\alpha"]
    objective, slack = _fill(source.dual_latex, r"\alpha"), r"\alpha + \beta_j - c_j"
    constraints = [_fill(source.dual_constraint_latex, r"\alpha")]
    _, level, priced, raised = instance.mass_term.latex
    variables, objective, slack = (
        variables + [level] * bool(level),
        objective + priced,
        slack + raised,
    )
    if instance.capacity is not None:
        variables.append(r"\eta \ge 0")
        objective, slack = objective + r" - \langle \eta, U \rangle", slack + r" - \eta_j"
    for k, function in _side_functions(instance):
        variables.append(y := rf"y_{{{k}}}")
        paid = [rf"r_{{{k}}}^\top {y}", _of_side(function.conjugate_latex, y, k)]
        objective += "".join(f" - {part}" for part in paid if part)
        slack += rf" - (A_{{{k}}}^\top {y})_j"
        constraints.append(_of_side(function.dual_constraint_latex, y, k))
    inner = _fill(target.dual_latex, r"\beta", 1)
    limits = [_fill(target.dual_constraint_latex, r"\beta", 1)]
    if instance.stated_regularizer.conjugate_latex:
        inner += r" - \sum_j " + _fill(instance.stated_regularizer.conjugate_latex, slack)
    else:
        limits.append(slack + r" \le 0")
    head = rf"\max_{{{', '.join(variables)}}}"
    if view == "dual":
        return head, f"{objective} + {inner}", constraints + limits
    if isinstance(target, Equal) and (
        smoothed := vars(type(regularizer)).get("_smoothed_max_latex")
    ):
        # The paper's form. The best β_j leaves a smoothed maximum of x_j, weighted by b_j.
        column = slack.replace(r" + \beta_j", "")
        return head, rf"{objective} - \sum_j {_fill(smoothed, column, 1)}", constraints
    domain = ": ".join(filter(None, [r"\beta", ", ".join(filter(None, limits))]))
    return head, rf"{objective} + \max_{{{domain}}} ({inner})", constraints


def _parameters(instance: Instance) -> list[str]:
    found = numbers_of(instance.stated_regularizer, "")
    named = {name.removeprefix("."): value for name, value in found.items()}
    values = {
        "\\" + name if name in GREEK else rf"\text{{{name}}}": value
        for name, value in named.items()
    }
    for side, symbols in zip(instance.sides, SYMBOLS, strict=True):
        values[symbols[3]] = getattr(side.term, "weight", None)
    if instance.capacity is not None and not instance.capacity.ndim:
        values["U"] = float(instance.capacity)
    values |= instance.mass_term.parameters()
    return [
        rf"{symbol} = \text{{{value:g}}}"
        for symbol, value in values.items()
        if isinstance(value, int | float)
    ]


def _plain(formula: str) -> str:
    formula = formula.replace(r"T \mathbf{1}", "T·1").replace(r"^\top \mathbf{1}", "ᵀ·1")
    formula = re.sub(r"\\(?:text|mathbf|mathrm)\{([^{}]*)\}", r"\1", formula)
    formula = re.sub(r"\\underline\{(.)\}", r"\1_min", formula)
    formula = re.sub(r"\\overline\{(.)\}", r"\1_max", formula)
    formula = re.sub(r"\\sqrt\{([^{}]*)\}", r"√(\1)", formula)
    formula = re.sub(
        r"\\frac\{([^{}]*)\}\{([^{}]*)\}",
        lambda m: f"{m[1]}/{m[2]}" if len(m[2]) == 1 else f"{m[1]}/({m[2]})",
        formula,
    )
    formula = re.sub(r"^\\(min|max)_\{(.*)\}$", r"\1imize over \2", formula)
    formula = re.sub(r"_\{(\d+)\}", lambda m: m[1].translate(SUBSCRIPTS), formula)
    for command, symbol in PLAIN.items():
        formula = formula.replace(command, symbol)
    return re.sub(" +", " ", formula)
