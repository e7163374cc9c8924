"""A result as the JSON document that `--json` writes."""

import contextlib
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from feasikit.arrays import Array
from feasikit.certificate import Certificate
from feasikit.conic.budget import seconds_left
from feasikit.diagnose.culprit import Culprit
from feasikit.diagnose.report import Conflict
from feasikit.errors import SolverError
from feasikit.recognition.declared import entry_names
from feasikit.repairing.report import Repair
from feasikit.result import Result

VERSION = 1


def document(result: Result, conflict: Conflict, fix: Repair | None) -> dict[str, Any]:
    names = entry_names(result._oracles)
    return {
        "version": VERSION,
        "status": result.status,
        "stop_reason": result.stop_reason,
        "sets": [a_set.name for a_set in result.sets],
        "point": result.point,
        "points": result.points,
        "columns": names and _by_column(result, names),
        "distance": result.distance,
        "lower_bound": result.lower_bound,
        "violation": _violation(result),
        "certificate": result.certificate and _certificate(result.certificate),
        "conflict": [_entry(entry) for entry in conflict],
        "conflict_irreducible": conflict.irreducible if conflict else None,
        "repair": None if fix is None else _repair(fix),
        "method": result.method,
        "iterations": result.iterations,
        "stats": asdict(result.stats),
    }


def _violation(result: Result) -> float | None:
    """For a set with auxiliary variables it takes a solve, for which there may be no time."""
    with contextlib.suppress(SolverError):
        return result.violation
    return None


def _entry(entry: Culprit) -> dict[str, Any]:
    return {
        "set": entry.set.name,
        "name": entry.name,
        "constraint": entry.text,
        "index": entry.index,
        "position": entry.position,
        "note": entry.note,
    }


def _repair(fix: Repair) -> dict[str, Any]:
    entries = [
        {**_entry(entry), "by": entry.by, "rhs": entry.rhs, "becomes": entry.becomes}
        for entry in fix
    ]
    ties = [_entry(entry) for entry in fix.ties]
    return {"amount": fix.amount, "lower_bound": fix.lower_bound, "entries": entries, "ties": ties}


def _by_column(result: Result, names: Sequence[str]) -> dict[str, Any]:
    def named(point: Array) -> dict[str, float]:
        return dict(zip(names, point.tolist(), strict=True))

    point = None if result.point is None else named(result.point)
    return {"point": point, "points": [named(point) for point in result.points]}


def _certificate(certificate: Certificate) -> dict[str, Any]:
    return {
        "normals": certificate.normals,
        "normal": certificate.normal,
        "offset": certificate.offset,
        "radius": certificate._radius_within(seconds_left()),
        "rests_on": certificate.rests_on,
        "empty_set": certificate.empty_set and certificate.empty_set.name,
    }
