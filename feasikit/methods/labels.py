"""A method's settings, and a label that tells it from the same method with others."""

import dataclasses
from typing import Any

from feasikit.methods import METHODS, PROJECTION_METHODS
from feasikit.methods.method import Method, ProjectionMethod


def settings_of(method: Method | ProjectionMethod | None) -> dict[str, Any]:
    if dataclasses.is_dataclass(method):
        settings = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}
        # Journals from before there was a choice must still resume.
        return {
            name: value
            for name, value in settings.items()
            if (name, str(value)) != ("inner", "plain")
        }
    return dict(getattr(method, "__dict__", {}))


def label_of(method: Method | ProjectionMethod | None) -> str:
    """None stands for "auto"."""
    if method is None:
        return "auto"
    defaults = settings_of(METHODS.get(method.name) or PROJECTION_METHODS.get(method.name))
    changed = [f"{k}={v}" for k, v in settings_of(method).items() if str(defaults.get(k)) != str(v)]
    return f"{method.name}({', '.join(changed)})" if changed else method.name
