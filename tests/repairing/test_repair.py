import itertools
import json
import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import feasikit as fk
from feasikit.cli.main import main
from tests.helpers import ROOT, disc, half_space


def holds(constraints):
    problem = cp.Problem(cp.Minimize(0), constraints)
    problem.solve(cp.CLARABEL)
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def random_model(seed, curved):
    rng, x = np.random.default_rng(seed), cp.Variable(2, name="x")
    rows, limits = rng.normal(size=(6, 2)), rng.normal(size=6) - 1
    sides = [row @ x - limit for row, limit in zip(rows, limits, strict=True)]
    sides += [cp.norm(x - centre) - 1 for centre in 2 * rng.normal(size=(2 * curved, 2))]
    return (
        sides,
        {f"c{k}": side <= 0 for k, side in enumerate(sides)},
        rng.uniform(0.5, 2, len(sides)),
    )


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_norms_agree_with_a_plain_solve(seed, p, curved):
    sides, named, weights = random_model(seed, curved)
    fix = fk.repair(named, measure=p, weights=dict(zip(named, weights, strict=True)), hard=["c0"])
    violations = cp.multiply(weights[1:], cp.pos(cp.hstack(sides[1:])))
    amount = cp.Problem(cp.Minimize(cp.norm(violations, p)), [named["c0"]]).solve(cp.CLARABEL)
    assert [fix.amount, fix.lower_bound] == pytest.approx([amount] * 2, rel=1e-5, abs=1e-7)
    listed = [weights[int(entry.name[1:])] * entry.by for entry in fix]
    assert np.linalg.norm(listed, p) == pytest.approx(amount, rel=1e-5, abs=1e-7)
    assert holds(fix.constraints)
    assert fk.solve(fix.constraints).status == "feasible"


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_count_agrees_with_brute_force(seed, curved):
    _, named, _ = random_model(seed, curved)
    fix = fk.repair(named, measure="count")
    subsets = (itertools.combinations(named.values(), len(named) - k) for k in itertools.count())
    fewest = next(k for k, kept in enumerate(subsets) if any(holds(list(each)) for each in kept))
    assert (fix.amount, fix.lower_bound, len(fix)) == (fewest,) * 3
    assert holds(fix.constraints)
    hurried = fk.repair(named, measure="count", time_limit=0)
    assert hurried.lower_bound <= fewest <= hurried.amount
    assert holds(hurried.constraints)


x, s = cp.Variable(2, name="x"), cp.Variable((2, 2), symmetric=True)
KINDS = {
    "equality": (x[0] == 1, x[0] >= 3, 2, 3),
    "equality, turned": (4 == x[0], x[0] <= 3, 1, 3),  # noqa: SIM300
    "lower limit": (x >= np.array([5, 0]), x <= 3, 2, 3),
    "second-order cone": (cp.SOC(cp.Constant(1.0), x), x == np.array([3, 4]), 4, None),
    "matrix inequality": (s >> 0, s == np.array([[0, 2], [2, 0]]), 2, None),
    "exponential cone": (cp.ExpCone(x[0], x[1], cp.Constant(0.0)), x == np.array([1, 0]), 1, None),
    "power cone": (cp.PowCone3D(x[0], x[1], 3, 0.5), x == 1, 2, None),
}


@pytest.mark.parametrize(("soft", "hard", "by", "rhs"), KINDS.values(), ids=KINDS)
def test_what_loosening_means(soft, hard, by, rhs):
    (entry,) = fix = fk.repair([soft, hard], hard=[hard])
    assert entry.constraint is soft
    assert (entry.by, entry.rhs) == pytest.approx((by, rhs))
    assert fix.constraints[1] is hard
    assert holds(fix.constraints)


def test_attribute_gives_through_a_twin_variable():
    y = cp.Variable(2, nonneg=True, name="y")
    (entry,) = fix = fk.repair({"debt": y[1] <= -2}, weights={"debt": 5})
    assert (entry.name, entry.index, entry.rhs) == ("y is nonneg", 1, pytest.approx(-2))
    assert holds(fix.constraints)
    fix.unpack()
    assert y.value[1] == pytest.approx(-2)


@pytest.mark.parametrize(("measure", "best"), [(1, 3), (2, 2), ("count", 5)])
def test_objective_is_optimised_among_the_smallest_repairs(measure, best):
    t, top = cp.Variable(), cp.Parameter(value=5.0)
    problem = cp.Problem(cp.Maximize(cp.minimum(t, top) - cp.pos(t - top)), [t <= 1, t >= 3])
    fix = fk.repair(problem, measure=measure, optimize=True)
    assert [fix.objective, fix.values[t]] == pytest.approx([best] * 2, abs=1e-5)
    assert t.value is None
    assert holds(fix.constraints)


def test_feasible_model_needs_none():
    fix = fk.repair(cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1]), optimize=True)
    assert (len(fix), fix.amount, fix.objective) == (0, 0, pytest.approx(2))
    assert "No repair" in str(fix)


@pytest.mark.parametrize("measure", [1, 2, "count"])
def test_error_carries_a_conflict_among_the_hard_constraints(measure):
    with pytest.raises(fk.ModelError) as caught:
        fk.repair(
            {"a": x[0] >= 1, "b": x[0] <= 0, "c": x[1] <= 0}, hard=["a", "b"], measure=measure
        )
    assert [entry.name for entry in caught.value.conflict] == ["a", "b"]


def test_domain_cannot_be_loosened_but_can_be_dropped():
    model = {"log": cp.log(x[0]) >= 0, "negative": x[0] <= -1}
    with pytest.raises(fk.ModelError, match="domains"):
        fk.repair(model, hard="negative")
    assert [(e.name, e.by) for e in fk.repair(model, hard="negative", measure="count")] == [
        ("log", np.inf)
    ]


def test_sets_on_their_own_variables():
    fix = pickle.loads(pickle.dumps(fk.repair([disc(), half_space([2, 0], 6)])))
    assert (fix.amount, fix[0].rhs) == pytest.approx((2, 3))
    assert len(fix.constraints) == 3


def test_table_keeps_names_as_text():
    fix = fk.repair({"<b>": x[0] <= 1, "demand": x[0] >= 3}, hard="demand")
    assert str(fix).splitlines()[-1].split() == ["<b>", "x[0]", "<=", "1", "2", "x[0]", "<=", "3"]
    assert "&lt;b&gt;" in fix._repr_html_()


@pytest.mark.parametrize(
    "options", [{"measure": 3}, {"weights": {"a": 0}}, {"weights": {"z": 1}}, {"optimize": True}]
)
def test_bad_arguments(options):
    with pytest.raises(fk.ModelError):
        fk.repair({"a": x <= 0, "b": x >= 1}, **options)


def test_command(capfd, tmp_path):
    assert main(["solve", str(ROOT / "tests/data/bakery.lp"), "--repair", "--json"]) == 1
    # Bread and cake, then how far the oven, the orders and the bound on bread give.
    rows = [[1, 2.5, -1, 0, 0], [-1, -1, 0, -1, 0], [1, 0, 0, 0, -1]]
    least = linprog([0, 0, 1, 1, 1], rows, [10, -8, 4]).fun
    assert json.loads(capfd.readouterr().out)["repair"]["amount"] == pytest.approx(least)
    (tmp_path / "m.py").write_text(
        "import cvxpy as cp\nt = cp.Variable()\n"
        "def build(): return cp.Problem(cp.Minimize(t), [t >= 3, t <= 1])"
    )
    assert main(["solve", str(tmp_path / "m.py"), "--repair"]) == 1
    assert "smallest repair is 2 in" in capfd.readouterr().out
