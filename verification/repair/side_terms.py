"""Making a plan meet its side constraints: to rounding in floats, and exactly for the witness."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.model.side.functions import Function
from otmodel.numerics.arrays import TINY, Plan, distinct, find
from otmodel.numerics.deadline import seconds_left
from otmodel.numerics.pairs import Pairs
from otmodel.verification.bounds.images import Images
from otmodel.verification.bounds.plans import admissible
from otmodel.verification.bounds.side_terms import REDUNDANT, Cycles
from otmodel.verification.bounds.witness import FeasiblePlan, Witness, checked
from otmodel.verification.repair.cycles import FEEBLE, CycleBasis
from otmodel.verification.repair.mending import mend

#: A row that is off by this share of its terms is met, as far as floats go.
MET = 1e-13
#: A homogeneous row whose entries carry under this share of the mass is met by emptying them.
EMPTY = 1e-13
#: Rounds of mending. They end sooner if two do not halve the error.
ROUNDS = 12
#: The most rows that are factorized together.
MOST_ROWS = 4000


@np.errstate(all="ignore")
def mend_side_terms(instance: Instance, plan: Plan) -> Plan:
    """A plan near a mended one that meets the side constraints to rounding, if cycles allow."""
    terms = instance.side_terms
    if not terms.hard.any():
        return plan
    active, errors, best = terms.equalities.copy(), [np.inf, np.inf], plan
    for _ in range(ROUNDS):
        plan = _emptied(instance, plan)
        z, magnitudes = terms.image(plan), terms.scales(plan, float(plan.sum()))
        shares = np.where(terms.hard, terms.violations(z, z), 0) / (magnitudes + TINY)
        best = plan if shares.max() < min(errors) else best
        errors.append(shares.max())
        active |= shares > MET
        rows = np.flatnonzero(active)
        if not (MET < errors[-1] < errors[-3] / 2 and len(rows) <= MOST_ROWS and seconds_left()):
            break
        basis = CycleBasis(instance, plan, rows, magnitudes)
        change = basis.pairs.matrix(basis.least_change(-z[rows] / (magnitudes[rows] + TINY)))
        plan = mend(instance, admissible(instance, plan + change))
        if errors[-1] < REDUNDANT:
            # What a second round finds at this size is rounding, or a dependence among the rows.
            errors[-2] = 0.0 if errors[-2] < REDUNDANT else errors[-2]
    return best


def at_kinks(instance: Instance, plan: Plan) -> Instance | None:
    """The problem with each penalty as a constraint that the plan pays only for dust, if any."""
    terms, z = instance.side_terms, instance.side_terms.image(plan)
    dust = REDUNDANT * instance.typical_mass * terms.widest

    def change(function: Function, rows: slice) -> Function:
        if function.limit is None:
            return function
        limit = function.limit(np.ones(rows.stop - rows.start))
        return limit if np.all(limit.violation(z[rows], z[rows]) <= dust[rows]) else function

    pinned = terms.with_functions(change)
    return replace(instance, side_terms=pinned) if np.any(pinned.hard & ~terms.hard) else None


def _emptied(instance: Instance, plan: Plan) -> Plan:
    """The plan without the traces of mass in rows that forbid their pairs."""
    terms = instance.side_terms
    z, magnitudes = terms.image(plan), terms.magnitudes(plan)
    broken = terms.hard & (terms.offsets == 0) & (terms.violations(z, z) > MET * magnitudes)
    faint = magnitudes < EMPTY * instance.typical_mass * terms.widest
    if not (rows := broken & (faint | (np.abs(z) > (1 - FEEBLE) * magnitudes))).any():
        return plan
    pairs, t = Pairs.of(plan)
    marked = abs(terms.at(pairs.keys)) @ rows.astype(float) > 0
    if t[marked].sum() > 1e-3 * instance.typical_mass:
        return plan
    kept = pairs[~marked].matrix(t[~marked])
    return mend(instance, kept if sparse.issparse(plan) else kept.toarray())


def find_cycles(plan: FeasiblePlan, images: Images) -> tuple[FeasiblePlan, Cycles | None]:
    """The plan with its rows much nearer to being met, and cycles that can do the rest."""
    base, instance, numbers = plan.base, plan.base.instance, plan.base.numbers
    terms, (low, high) = instance.side_terms, images.around(images.of(plan))
    floats = base.pairs.matrix(base.values) if base.dense is None else base.dense
    magnitudes, broken = (
        terms.scales(floats, float(floats.sum())) + TINY,
        terms.violations(low, high) > 0,
    )
    reach = REDUNDANT * magnitudes
    if not broken.any() or np.any(terms.violations(low, high) > 100 * reach):
        return plan, None
    tight = terms.hard & (terms.violations(low - MET * magnitudes, high + MET * magnitudes) > 0)
    if len(rows := np.flatnonzero(tight | broken)) > MOST_ROWS:
        return plan, None
    basis, shares = CycleBasis(instance, floats, rows, magnitudes), low[rows] / magnitudes[rows]
    least = 100 * max(np.abs(shares).max(), FEEBLE / 10)
    chosen, cycles = basis.independent((terms.equalities | broken)[rows], least)
    if not len(cycles):
        return plan, None
    changes = basis.changes[:, cycles]
    used = np.flatnonzero(np.diff(changes.indptr))
    keys, changes = basis.pairs.keys[used], changes[used]
    wanted = -shares[chosen]
    amounts = np.linalg.lstsq(basis.effects[np.ix_(chosen, cycles)], wanted)[0] * basis.room[cycles]
    amounts = np.where(np.abs(amounts) < 2.0 ** (53 - numbers.bits), 0, amounts)
    # Each cycle is taken as a whole number, so that the marginals stay exact.
    listed, steps = changes.tocoo(), numbers.of(np.nan_to_num(amounts, posinf=0, neginf=0))
    joint = distinct(np.append(plan.pairs.keys, keys))
    total = np.zeros(len(joint), object)
    total[find(joint, plan.pairs.keys)[0]] = plan.entries - numbers.of(base.at(plan.pairs))
    signs = listed.data.astype(int).astype(object)
    np.add.at(total, find(joint, keys)[0][listed.row], signs * steps[listed.col])
    nearer = checked(base, Witness(joint, total, plan.cut))
    return (plan, None) if nearer is None else (nearer, Cycles(keys, changes, rows[chosen]))
