"""Import an optional dependency only when it is used, and name its extra when it is missing."""

import importlib
from typing import Any

from feasikit.errors import FeasikitError


class MissingExtraError(FeasikitError, ImportError):
    pass


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which is not installed. It comes with the "
            f'extra feasikit[{extra}]: in a clone, run `pip install ".[{extra}]"`.'
        ) from error
