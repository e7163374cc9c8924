"""The smallest repair of a linear model in the 1-norm: one simplex solve on its rows.

It is also that of a model with other constraints, if those have room at its point. A little of
the change can then go to any row that ties.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feasikit.arrays import Indices, Vector, max_norm, sum_by
from feasikit.conic.duality import Multipliers
from feasikit.conic.emptiness import refutation
from feasikit.conic.form import ConicForm
from feasikit.conic.program import Program
from feasikit.conic.solvers.highs_diagnosis import ElasticProgramme
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.evaluation import Values, domain_of, excess_of, users_values
from feasikit.diagnose.rows import LinearRows, is_linear, linear_rows
from feasikit.diagnose.system import Member
from feasikit.repairing.checking import Checked
from feasikit.repairing.measures import Costs, Measured
from feasikit.repairing.report import SMALLEST_WITHIN
from feasikit.repairing.written import Amounts, WrittenModel
from feasikit.solving.driver import Options
from feasikit.tolerances import CANCELLED, ROUNDING, TIED, USABLE
from feasikit.values import VariableValues

_NEIGHBOURS = 1e3
"""Each entry of a vertex shares the rounding of the largest, which is allowed for up to this."""


class Linear(NamedTuple):
    measured: Measured
    is_final: bool
    """If not, a point may be within `tol` of every row, and then no repair is needed."""


def by_rows(model: WrittenModel, costs: Costs) -> Linear | None:
    """None if the model is of another kind, or if the answer fails its check or its proof."""
    if model.is_derived or (whole := model.loosened_by({})).integralities:
        return None
    declaration, rows, others = _linear_part(whole)
    if rows is None:
        return None
    places = list(map(model.place, declaration.rules))
    given = [k for k in places if k is not None]
    if len(set(given)) < len(given):  # Two copies of one constraint would have to share a slack.
        return None
    form, prices = rows.form, _prices(costs, places, rows)
    programme = ElasticProgramme(form, prices)
    if (found := programme.solve()) is None:
        return None
    u, z = found
    at_u = {id(v): np.zeros(v.shape) for v in whole.variables} | declaration.values_in(u)
    if not all(_has_room(rule, at_u) for rule in others):
        return None
    if (excess := _excess_to_list(form, u, z, prices)) is None:
        return None
    amount = float(prices[excess != 0] @ np.abs(excess[excess != 0]))
    lower_bound, clearance = _proved(form, u, z, prices) if amount else (0.0, 0.0)
    if lower_bound < (1 - SMALLEST_WITHIN) * amount:
        return None
    values = VariableValues(users_values(whole, at_u))
    repair = Checked(_amounts(model, places, rows, excess), values)
    ties = _members(places, rows, programme.ties(z, np.abs(excess)))
    is_final = not amount or clearance > Options.tol
    return Linear(Measured(repair, amount, lower_bound, ties=ties), is_final)


def _linear_part(whole: Declaration) -> tuple[Declaration, LinearRows | None, list[Rule]]:
    """The linear rules, their rows if they can be read, and the other rules."""
    if (rows := linear_rows(whole)) is not None:
        return whole, rows, []
    part = replace(whole, rules=tuple(filter(is_linear, whole.rules)))
    others = [rule for rule in whole.rules if not is_linear(rule)]
    return part, linear_rows(part) if others else None, others


def _has_room(rule: Rule, values: Values) -> bool:
    excesses = (excess_of(own, values) for own in (rule.constraint, *domain_of(rule.constraint)))
    return all(excess is not None and (excess < -USABLE).all() for excess in excesses)


def _prices(costs: Costs, places: Sequence[int | None], rows: LinearRows) -> Vector:
    """Of each row's violation. Infinite where it may not give."""
    starts = dict(zip(places, rows.first, strict=False))
    prices = np.full(rows.first[-1], np.inf)
    priced = [member for member in costs if member.rule in starts]
    prices[[starts[k] + entries.start for k, entries in priced]] = [costs[m] for m in priced]
    return prices[rows.entries]


def _excess_to_list(form: ConicForm, u: Vector, z: Vector, prices: Vector) -> Vector | None:
    """A·u − b in the rows that must give. None unless `u` meets the others but for rounding.

    Only a row whose multiplier has reached its price can fail at an optimum.
    """
    sizes = np.minimum(form.row_terms(np.ones(form.width)), 1.0) * min(max_norm(u), _NEIGHBOURS)
    terms, excess = form.row_terms(u) + np.abs(form.b) + sizes, np.maximum(form.excess(u), 0.0)
    gives = (np.abs(z) >= (1 - TIED) * prices) & (excess > ROUNDING * terms)
    if (excess > CANCELLED * terms)[~gives].any():
        return None
    # To first order, making the others hold exactly would cost this. Each row adds twice that.
    shortfall = np.abs(z[~gives]) @ excess[~gives]
    return np.where(gives, np.sign(z) * (excess + 2 * shortfall / prices), 0.0)


def _proved(form: ConicForm, u: Vector, z: Vector, prices: Vector) -> tuple[float, float]:
    """Lower bounds on any repair, and on any point's distance from the row that it fails most."""
    proof = refutation(Program(form), Multipliers(u, z))
    if proof is None or not proof.conclusive or not (used := proof.halfspaces[0].multipliers):
        return 0.0, 0.0
    sizes, lengths = np.abs(used.z), np.sqrt(sum_by(form.rows, form.values**2, len(z)))
    with np.errstate(divide="ignore"):
        return proof.margin / (sizes / prices).max(), proof.margin / (sizes @ lengths)


def _members(places: Sequence[int | None], rows: LinearRows, chosen: Indices) -> list[Member]:
    """Of these rows, which can give, in the order of the rules."""
    entries = np.sort(rows.entries[chosen])
    owners = np.searchsorted(rows.first, entries, side="right") - 1
    within = (entries - np.array(rows.first)[owners]).tolist()
    pairs = zip((places[k] for k in owners), within, strict=True)
    return [Member(k, range(e, e + 1)) for k, e in pairs if k is not None]


def _amounts(
    model: WrittenModel, places: Sequence[int | None], rows: LinearRows, excess: Vector
) -> Amounts:
    of_entries = np.zeros(rows.first[-1])
    of_entries[rows.entries] = excess
    by = {}
    for k, own in zip(places, np.split(of_entries, rows.first[1:-1]), strict=True):
        if k is not None and own.any():
            shape = model.sides_and_entries(k)
            by[k] = np.maximum([own, -own][: shape[0]], 0.0).reshape(shape)
    return by
