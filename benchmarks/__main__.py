"""Run the benchmark, and print its tables in Markdown as they fill."""

import argparse
import os
import platform
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.metadata import version

from benchmarks import (
    algebra,
    applications,
    diagnosis,
    distances,
    large_applications,
    oracles,
    ordinary,
    polytopes,
    problems,
    verdicts,
)
from benchmarks.problems import Case

Labelled = tuple[str, Callable[[], Case]]


def structured(dimension: int, side: int, order: int) -> list[Labelled]:
    return [
        (f"ellipsoids, n = {dimension}, 1 apart", partial(problems.ellipsoids, dimension, 1.0)),
        (f"ellipsoids, n = {dimension}, 1e-3 apart", partial(problems.ellipsoids, dimension, 1e-3)),
        (f"nuclear ball and box, {side}×{side}", partial(problems.nuclear_ball_and_box, side)),
        (f"nearest correlation, n = {order}", partial(problems.nearest_correlation, order)),
    ]


def tables(full: bool) -> Iterator[tuple[str, list[str], Iterable[list[str]]]]:
    seconds = 20 if full else 2
    cases: list[Labelled] = [
        ("two ellipses in the plane", problems.plane_ellipses),
        *(structured(500, 150, 200) if full else structured(100, 25, 40)),
        *(
            (f"no structure, n = {n}", partial(problems.unstructured, n))
            for n in (10, 50, 200)[: 1 + 2 * full]
        ),
        *[("no structure, 20×20 LMI", partial(problems.matrix_inequality, 20))] * full,
    ]
    yield "applications", applications.HEADER, applications.rows()
    if full:
        yield "tenfold", large_applications.GROWTH_HEADER, large_applications.growth_rows()
        yield "huge", large_applications.HUGE_HEADER, large_applications.huge_rows()
    yield "ordinary", ordinary.HEADER, ordinary.rows()
    if full:
        yield "ordinary-growth", ordinary.GROWTH_HEADER, ordinary.growth_rows()
    yield "diagnosis", diagnosis.HEADER, diagnosis.rows()
    yield "algebra", algebra.HEADER, algebra.rows(full)
    yield "polytopes", polytopes.HEADER, polytopes.rows()
    yield "distances", distances.HEADER, (distances.row(*case, seconds) for case in cases)
    if full:
        cases = [
            *structured(1581, 474, 632),
            ("simplex and ball, n = 100,000", partial(problems.simplex_and_ball, 10**5)),
        ]
        yield "growth", distances.HEADER, (distances.row(*case, seconds) for case in cases)

    side, n = (2000, 10**6) if full else (300, 10**5)
    large: list[Labelled] = [
        (f"nuclear ball and box, {side}×{side}", partial(problems.nuclear_ball_and_box, side)),
        (f"simplex and ball, n = {n:,}", partial(problems.simplex_and_ball, n)),
    ]
    yield "large", verdicts.LARGE_HEADER, (verdicts.large_row(*case) for case in large)

    sides = (25, 100, 200, 400, 1000, 2000) if full else (25, 300)
    growing = [
        (f"{n}×{n}, {share:.0%}", partial(problems.nuclear_ball_and_box, n, share))
        for share in (0.5, 0.9)[: 1 + full]
        for n in sides
    ]
    yield (
        "crossover",
        verdicts.CROSSOVER_HEADER,
        (verdicts.crossover_row(*c, seconds) for c in growing),
    )
    yield "calls", oracles.CALL_HEADER, oracles.call_rows()
    yield (
        "memory",
        oracles.MEMORY_HEADER,
        map(oracles.memory_row, (10**3, 10**4, 10**5)[: 2 + full]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--full", action="store_true", help="the sizes in docs/performance.md")
    parser.add_argument(
        "--only",
        nargs="+",
        metavar="TABLE",
        help="applications, tenfold, huge, ordinary, ordinary-growth, "
        "diagnosis, algebra, polytopes, distances, growth, large, crossover, calls or memory",
    )
    given = parser.parse_args()
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("cvxpy", "clarabel", "scs", "numpy", "scipy")
    )
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {packages}")
    for title, header, rows in tables(given.full):
        if given.only is None or title in given.only:
            print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
            for row in rows:
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
