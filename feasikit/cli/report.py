"""A result as the JSON document that `--json` writes."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from feasikit.arrays import Array
from feasikit.certificate import Certificate
from feasikit.diagnose.report import Conflict, Culprit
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
        "violation": result.violation,
        "certificate": result.certificate and _certificate(result.certificate),
        "conflict": [_entry(entry) for entry in conflict],
        "conflict_irreducible": conflict.irreducible if conflict else None,
        "repair": None if fix is None else _repair(fix),
        "method": result.method,
        "iterations": result.iterations,
        "stats": asdict(result.stats),
    }


def _entry(entry: Culprit) -> dict[str, Any]:
    return {
        "set": entry.set.name,
        "name": entry.name,
        "constraint": entry.text,
        "index": entry.index,
    }


def _repair(fix: Repair) -> dict[str, Any]:
    entries = [{**_entry(entry), "by": entry.by, "rhs": entry.rhs} for entry in fix]
    return {"amount": fix.amount, "lower_bound": fix.lower_bound, "entries": entries}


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
        "radius": certificate.radius,
        "rests_on": certificate.rests_on,
        "empty_set": certificate.empty_set and certificate.empty_set.name,
    }
