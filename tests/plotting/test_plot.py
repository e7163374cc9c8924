import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.path import Path
from numpy.testing import assert_allclose

import feasikit as fk
from tests.helpers import ROOT, both_oracles, box, build, disc, disc_by_functions, half_space


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def area(patch):
    x, y = patch.get_xy().T
    return abs(x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@both_oracles
def test_outlines_have_the_sets_areas(oracle):
    _, ax = plt.subplots()
    sets = [box([0, 0], [2, 3], oracle=oracle), disc(oracle=oracle)]
    sets += [disc_by_functions((3, 0), role) for role in ("lmo", "project")]
    assert fk.plot(*sets, ax=ax) is ax
    assert [area(patch) for patch in ax.patches] == pytest.approx(
        [6, np.pi, np.pi, np.pi], rel=2e-3
    )


def test_shadow_on_two_coordinates():
    x = cp.Variable((2, 2), PSD=True)
    ax = fk.plot(fk.ConvexSet(x, cp.trace(x) == 1), coordinates=[(0, 0), (0, 1)])
    assert area(ax.patches[0]) == pytest.approx(np.pi / 4, rel=2e-3)
    assert ax.get_ylabel() == "x[0, 1]"


def test_unbounded_flat_and_empty_sets():
    x = cp.Variable(2)
    lower_half = fk.OracleSet(2, project=lambda v: np.minimum(v, [np.inf, 0]))
    sets = [
        fk.ConvexSet(x, c, name="s")
        for c in (x[1] >= x[0] ** 2, x[0] == x[1], x == 1, [x >= 1, x <= 0])
    ]
    ax = fk.plot(*sets, lower_half, limits=((-2, 2), (-2, 3)))
    parabola, half = (Path(patch.get_xy()) for patch in ax.patches)
    probes = [(0, 2.9), (1.5, 2.3), (1.5, 2.2), (-1.9, -1.9)]
    assert parabola.contains_points(probes).tolist() == [True, True, False, False]
    assert half.contains_points(probes).tolist() == [False, False, False, True]
    assert_allclose(*ax.lines[0].get_data(), atol=1e-9)
    assert_allclose(ax.lines[1].get_xydata(), [[1, 1]])
    assert labels(ax) == ["s", "s", "s", "oracle set"]
    assert ax.get_legend().get_title().get_text() == "not drawn: s (empty)"


def test_result_shows_path_nearest_pair_and_separating_line():
    result = fk.solve(
        disc(), half_space([1, 0], 2), method="exact", start=[[0, 1], None], trace=True
    )
    path, pair, line = fk.plot(result).lines
    assert_allclose(path.get_xydata()[:3], [[0, 1], [2, 1], np.array([2, 1]) / 5**0.5])
    assert_allclose(pair.get_xydata(), [[1, 0], [2, 0]], atol=1e-6)
    assert_allclose([line.get_xy1()[0], line.get_xy2()[0]], 1.5)


def test_title_gives_both_ends_of_an_open_bracket():
    ellipse = fk.ConvexSet(x := cp.Variable(2), cp.norm(x / np.array([2, 0.6])) <= 1)
    result = fk.solve(ellipse, disc((1.5, 2.2)), method="exact", refine=False)
    title = f"infeasible: {result.lower_bound:.4g} to {result.distance:.4g} apart"
    assert fk.plot(result).get_title() == title


@pytest.mark.parametrize("method", ["cimmino", "raar", "gap", "anderson"])
def test_path_of_a_free_point_is_its_own(method):
    result = fk.solve(disc(), disc((2.1, 0.5)), method=method, start=np.array([4, -3]), trace=True)
    path = fk.plot(result).lines[0].get_xydata()
    assert len(path) > 2
    assert_allclose(path, [[4, -3], *(iterate.point for iterate in result.history)])


@pytest.mark.parametrize("by", ["iterations", "oracle_calls", "time"])
def test_convergence_brackets_the_distance(by):
    result = fk.solve(build("ellipse_halfplane", beta=1.5), method="acondg1", trace=True)
    upper, lower = (line.get_ydata() for line in fk.plot(result, kind="convergence", by=by).lines)
    assert np.isfinite(lower).sum() > 5
    assert np.nanmax(lower) <= 1.5 - 2.02**0.5 <= upper.min() + 1e-12


def test_names_stay_text():
    ax = fk.plot(disc(name="$x^{$"), disc((3, 0), name="_hidden"))
    ax.figure.canvas.draw()
    assert labels(ax) == ["$x^{$", "_hidden"]


@pytest.mark.parametrize(
    ("things", "options"),
    [
        ([], {}),
        (["disc"], {}),
        ([disc()], {"kind": "profile"}),
        ([disc()], {"coordinates": (0, 2)}),
        ([disc()], {"limits": (0, 1)}),
    ],
)
def test_bad_arguments(things, options):
    with pytest.raises(fk.ModelError):
        fk.plot(*things, **options)


def test_gap_shows_in_any_dimension():
    centre = np.array([0, 0, 0, 1.5, 2])
    ax = fk.plot(fk.solve(disc(np.zeros(5)), disc(centre)))
    first, second = (patch.get_xy()[:, 0] for patch in ax.patches)
    assert second.min() - first.max() == pytest.approx(0.5, abs=1e-3)
    assert ax.get_title() == "infeasible: 0.5 apart"
    assert "0.8 x[4] + 0.6 x[3]" in ax.get_xlabel()


def test_many_sets_show_their_distances_from_the_compromise():
    result = fk.solve(*(disc(3 * axis, name=f"d{k}") for k, axis in enumerate(np.eye(3))))
    assert f"d0: {6**0.5 - 1:.3g} from the compromise" in labels(fk.plot(result))
    bars = fk.plot(result, kind="distances").patches
    assert_allclose([bar.get_width() for bar in bars], 6**0.5 - 1, rtol=1e-3)


def test_coordinates_go_by_a_files_names():
    ax = fk.plot(fk.read(ROOT / "tests/data/bakery.lp"), coordinates=["sugar", "bread"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("sugar", "bread")


def test_long_flat_sets_are_not_flattened():
    ax = fk.plot(box([0, 0], [1000, 1]), box([200, 2], [400, 3]))
    assert ax.get_aspect() == "auto"
    assert np.ptp(ax.get_ylim()) < 5


def test_convergence_of_a_run_that_ends_at_once_is_not_blank():
    (line,) = fk.plot(fk.solve(disc()), kind="convergence").lines
    assert line.get_xydata().tolist() == [[0, 0]]


def test_solids_and_tubes():
    z = cp.Variable(3)
    ax = fk.plot(disc((0, 0, 0), name="ball"), fk.ConvexSet(z, z[2] <= -2, name="floor"))
    assert (ax.name, len(ax.collections), labels(ax)) == ("3d", 4, ["ball", "floor"])
    ax = fk.plot([disc((k, 0)) for k in range(20)], disc((0, 5), name="obstacle"))
    assert (len(ax.patches), labels(ax)) == (21, ["tube of 20 sets", "obstacle"])


def test_a_long_name_leaves_room_for_the_axes():
    ax = fk.plot(disc(name="x" * 300), disc((3, 0), name="y " * 100), labels=[None, "z " * 40])
    ax.figure.canvas.draw()
    assert ax.get_position().width > 0.8


def test_tubes_differ_in_colour_and_label():
    tubes = [[disc((k, y)) for k in range(10)] for y in (0, 5)]
    ax = fk.plot(*tubes)
    assert len(set(labels(ax))) == 2
    assert len({patch.get_edgecolor() for patch in ax.patches}) == 20
    ax = fk.plot(tubes[0][:3], tubes[1][:3], labels=["low", "high"], colors=["red", "blue"])
    assert labels(ax) == ["low", "high"]
    assert [ax.patches[k].get_edgecolor() for k in (2, 5)] == [(1, 0, 0, 1), (0, 0, 1, 1)]


def test_lists_of_one_length_become_tubes_if_the_colours_run_out():
    low, high = ([disc((k, y), name=f"{k}, {y}") for k in range(6)] for y in (0, 5))
    assert labels(fk.plot(low, high)) == ["tube of 6 sets #1", "tube of 6 sets #2"]
    assert len(labels(fk.plot(low, high, colors=["r"] * 6 + ["b"] * 6))) == 12
    assert len(labels(fk.plot(low[:4], high[:4]))) == 8


def test_tube_against_time():
    tube = [(1 + k) * disc() + [0, k**2] for k in range(3)]
    ax = fk.plot(tube, half_space([0, 1], 6), kind="time", coordinates=[1], times=[0, 0.5, 1])
    lower, upper, limit, _ = (line.get_xydata() for line in ax.lines)
    assert_allclose([lower, upper], [[[0, -1], [0.5, -1], [1, 1]], [[0, 1], [0.5, 3], [1, 7]]])
    assert_allclose(limit[:, 1], 6)


def test_only_a_nested_set_is_opaque():
    inner, outer, crossing = fk.plot(disc(), 3 * disc(), disc((3, 0))).patches
    assert [p.get_facecolor()[3] == 1 for p in (inner, outer, crossing)] == [True, False, False]
    assert inner.get_zorder() > outer.get_zorder()


def test_a_cube_has_twelve_edges():
    ax = fk.plot(box([0, 0, 0], [1, 2, 3]))
    ax.figure.canvas.draw()
    assert len(ax.collections[1].get_segments()) == 12


def test_convergence_tells_settings_apart_on_a_linear_axis():
    problem = build("two_ellipses", beta=2.35)
    methods = fk.GAP(), fk.ACondG1(gamma=0.01), "exact", "exact"
    ax = fk.plot([fk.solve(problem, method=method) for method in methods])
    names = ["gap", "acondg1(gamma=0.01)", "exact #1", "exact #2"]
    assert labels(ax) == [f"{name}: distance" for name in names]
    assert ax.get_xscale() == "linear"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ["a", "b"]}, "Give 1, one for each"),
        ({"labels": {"other": "b"}}, "'other'"),
        ({"colors": ["no colour"]}, "not a colour"),
        ({"kind": "time", "coordinates": [0, 1]}, "give one"),
        ({"times": [0, 1]}, "times has shape"),
    ],
)
def test_bad_looks(options, message):
    with pytest.raises(fk.ModelError, match=message):
        fk.plot(disc(), **options)


def test_rate_on_disjoint_discs_is_the_known_one():
    """Each projection scales the angle off the axis by radius / (radius + gap), and the error is
    the square of that."""
    result = fk.solve(disc(), disc((2.25, 0)), method="exact", start=[[0, 1], None])
    ax = fk.plot(result, kind="rate")
    errors = ax.lines[0].get_ydata()
    assert errors[9] / errors[8] == pytest.approx(1.25**-4, rel=0.02)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
