"""Rules as culprits: in the user's names, with the numbers that they had in the run."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array, Indices, dense
from feasikit.declaration.attributes import Rule
from feasikit.declaration.evaluation import Values, domain_of, excess_of
from feasikit.declaration.expressions import Rebuilder, leaves
from feasikit.declaration.loosening import eased, entry_index, entry_shape
from feasikit.declaration.printing import ENTRIES_SHOWN, brief
from feasikit.diagnose.culprit import Culprit
from feasikit.diagnose.entries import MOST_DIGITS, EntryPrinter, rounded
from feasikit.diagnose.folding import range_of, stand_out
from feasikit.sets.base import BaseSet
from feasikit.tolerances import USABLE
from feasikit.tracking.marks import name_of, owner_of, place_of

_MOST_DOMAINS, _MOST_OUTLIERS = 3, 5


class Describer:
    """For some of a model's rules. Its variables get the same labels whichever are shown."""

    def __init__(self, rules: Sequence[Rule], namesakes: Mapping[int, str]) -> None:
        distinct = {id(rule): rule for rule in rules}
        values = {id(rule.parameters): rule.parameters for rule in distinct.values()}
        variables = leaves(cp.Variable, [rule.source for rule in distinct.values()])
        changes: list[tuple[cp.Expression, cp.Expression]] = [
            (v, cp.Variable(v.shape, namesakes[id(v)], **v.attributes))
            for v in variables
            if id(v) in namesakes
        ]
        changes += [pair for own in values.values() for pair in own]
        self._as_shown = Rebuilder(changes) if changes else lambda constraint: constraint
        self._printer = EntryPrinter()

    def culprit(
        self, owner: BaseSet, rule: Rule, entry: int | None, near: Values | None = None
    ) -> Culprit:
        """`entry` is None for the whole rule. At `near`, a conflict comes nearest to holding."""
        if rule.describe_entry is not None and not rule.is_whole:
            name, text = rule.describe_entry(entry or 0)
            return Culprit(owner, name, rule.source, entry_index(rule, entry or 0), text)
        text = self._text(rule, entry) or brief(self._as_shown(rule.source))
        notes = list(self._notes(rule, entry, near))
        if "numbers]" in text:  # The text has only the size of an array.
            notes += _arrays_in(self._as_shown(rule.source))
        return Culprit(
            owner,
            rule.name,
            rule.source,
            None if entry is None else entry_index(rule, entry),
            text,
            position=rule.position,
            **place_of(rule.source)._asdict(),
            note="; ".join(notes),
            _is_named=rule.key is not None,
        )

    def _text(self, rule: Rule, entry: int | None, slack: float = 0.0) -> str | None:
        assert rule.source is not None
        if rule.is_integrality:
            whole = self._as_shown(rule.source).args[0]
            return (
                f"{brief(whole) if entry is None else self._printer.entry(whole, entry)} is integer"
            )
        is_one_entry = entry is not None and entry_shape(rule) != ()
        if not is_one_entry and rule.source.size > 1:
            return None
        return self._printer.text(self._as_shown(rule.source), entry or 0, slack)

    def loosened(self, rule: Rule, entry: int, slack: float, rhs: float | None) -> str:
        """The entry as a repair would leave it. `rhs` is its new constant side, if it has one."""
        if np.isinf(slack):
            return "(dropped)"
        if rule.describe_entry is None:
            text = self._text(rule, entry, slack)
            return text or brief(eased(self._as_shown(rule.source), [cp.Constant(slack)])[0])
        left, _ = rule.describe_entry(entry)[1].rsplit(" ", 1)
        return "" if rhs is None else f"{left} {rounded(rhs, slack):.{MOST_DIGITS}g}"

    def _notes(self, rule: Rule, entry: int | None, near: Values | None) -> Iterable[str]:
        if rule.note:
            yield rule.note
        elif not leaves(cp.Variable | cp.Parameter, rule.source):
            yield "has no variable, as when a comparison gives False"
        if rule.parameters and (parameters := leaves(cp.Parameter, rule.source)):
            yield f"uses the Parameter {', '.join(map(name_of, parameters))}"
        if near is not None and (binding := self._binding_domains(rule, entry, near)):
            yield f"implies {', '.join(binding[:_MOST_DOMAINS])}"

    def _binding_domains(self, rule: Rule, entry: int | None, near: Values) -> list[str]:
        """What its atoms require of their arguments, where that holds the point back."""
        texts = []
        written = domain_of(self._as_shown(rule.source))
        for own, shown in zip(domain_of(rule.constraint), written, strict=False):
            excess = excess_of(own, near)
            binding = [] if excess is None else np.flatnonzero(excess > -USABLE).tolist()
            if own.shape == entry_shape(rule) and entry in binding:
                binding = [entry]
            texts += [self._printer.text(shown, k) or brief(shown) for k in binding[:_MOST_DOMAINS]]
        return list(dict.fromkeys(texts))


def _arrays_in(constraint: cp.Constraint) -> Iterator[str]:
    """The range of each vector of data, and of any array the entries that stand out."""
    for constant in leaves(cp.Constant, constraint):
        if constant.ndim not in (1, 2) or constant.size <= ENTRIES_SHOWN or not constant.is_real():
            continue
        if constant.ndim == 1:
            values, places, kind = dense(constant.value), [np.arange(constant.size)], "numbers"
        else:
            *places, values = sp.find(constant.value)
            kind = "non-zeros"
        far = _few_that_stand_out(values)
        odd = [f"{[int(axis[k]) for axis in places]} is {values[k]:g}" for k in far]
        if odd or constant.ndim == 1:
            text = f"its {len(values)} {kind} are {range_of(np.delete(values, far))}"
            yield f"{text}, but {' and '.join(odd)}" if odd else text


def _few_that_stand_out(values: Array) -> Indices:
    """Where many do, as a covariance's diagonal does, those that stand out among them."""
    far = np.flatnonzero(stand_out(values) if len(values) else [])
    if len(far) > _MOST_OUTLIERS:
        far = far[stand_out(values[far])]
    return far if len(far) <= _MOST_OUTLIERS else far[:0]


def told_apart(rules: Sequence[Rule]) -> dict[int, str]:
    """By `id`, for variables that got one Python name: that, with a label."""
    namesakes, names = defaultdict(list), dict[int, str]()
    for variable in leaves(cp.Variable, [r.source for r in rules if r.source is not None]):
        if name_of(variable) != variable.name():
            namesakes[name_of(variable)].append(variable)
    for name, group in namesakes.items():
        if len(group) > 1:
            group.sort(key=lambda variable: variable.id)
            pairs = zip(group, _labels(group), strict=True)
            names |= {id(variable): f"{name}{{{label}}}" for variable, label in pairs}
    return names


def _labels(variables: Sequence[cp.Variable]) -> list[str]:
    """Their owners' names if those differ, or else their turns in a loop, or else numbers."""
    numbers = [str(k + 1) for k in range(len(variables))]
    owners = [owner_of(v) or number for v, number in zip(variables, numbers, strict=True)]
    turns = [place_of(variable).loop for variable in variables]
    if owners != numbers and len(set(owners)) == len(variables):
        return owners
    return turns if len(set(turns) - {""}) == len(variables) else numbers
