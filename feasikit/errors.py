"""The errors that feasikit raises. Each message names the set, the cause and the remedy."""


class FeasikitError(Exception):
    """Base class of every feasikit error."""


class ModelError(FeasikitError, ValueError):
    """A set, an argument or a file cannot be used as given."""


class EmptySetError(FeasikitError):
    """An oracle was asked for a point of a set that is proved to have none."""


class UnboundedSetError(FeasikitError):
    """A linear function has no minimum over a set."""


class SolverError(FeasikitError):
    """A solver, or a user's oracle, gave no answer that passes its checks."""


class InaccurateError(SolverError):
    """A set is beyond the solvers' accuracy. A run that meets this ends with what it has."""
