"""Which constraints are to blame when sets do not meet. Private."""

from feasikit.conflict.report import Conflict
from feasikit.conflict.search import find_conflict

__all__ = ["Conflict", "find_conflict"]
