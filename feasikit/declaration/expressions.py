"""Walk and rebuild CVXPY expression trees without touching the originals.

Leaves are told apart by Python identity. CVXPY's own ids survive pickling, so they can collide.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from types import UnionType
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.cvxpy_internals import (
    Canonical,
    Leaf,
    QuadForm,
    SuppFuncAtom,
    indicator,
    support_function_of,
)

Node = Any
"""An expression, a constraint, or a list of them."""


def _data(node: Node) -> list[Any]:
    """What the node's constructor takes after its arguments."""
    if isinstance(node, cp.perspective):
        return [node.f, node.f_recession]
    data = node.get_data() or []
    # A constraint's data ends with its id, which a copy must not share.
    return data[:-1] if isinstance(node, cp.Constraint) else data


def walk(*roots: Node) -> Iterator[Node]:
    """Every node under `roots`, once each, parents first."""
    seen: set[int] = set()
    stack = list(reversed(roots))
    while stack:
        node = stack.pop()
        if isinstance(node, list):
            stack.extend(reversed(node))
        elif id(node) not in seen:
            seen.add(id(node))
            yield node
            if node.args:
                stack += [item for item in _data(node) if isinstance(item, Canonical)]
                stack += reversed(node.args)


def leaves(kind: type | UnionType, *roots: Node) -> list[Any]:
    return [node for node in walk(*roots) if isinstance(node, kind)]


class Rebuilder:
    """Copies trees, with some leaves replaced. Shared subtrees stay shared."""

    def __init__(self, replacements: Iterable[tuple[Leaf, cp.Expression]]) -> None:
        self._done: dict[int, Node] = {id(old): new for old, new in replacements}
        self.side_constraints: list[cp.Constraint] = []
        """What must be added to the copies for them to keep their meaning."""

    def __call__(self, node: Node) -> Node:
        if isinstance(node, list):
            return [self(item) for item in node]
        if id(node) in self._done:
            return self._done[id(node)]
        if not isinstance(node, Canonical) or isinstance(node, Leaf):
            return node
        self._done[id(node)] = copy = self._copy(node, self(node.args))
        return copy

    def _copy(self, node: Node, args: list[Node]) -> Node:
        for kind, copier in self._special_cases():
            if isinstance(node, kind):
                return copier(node, args)
        data = _data(node)
        if isinstance(node, cp.Constraint) or any(isinstance(d, Canonical) for d in data):
            return type(node)(*args, *self(data))
        copy = node.copy(args)
        if isinstance(node, cp.Expression) and copy.shape != node.shape:
            return cp.reshape(copy, node.shape, order="F")  # Some atoms forget `keepdims`.
        return copy

    def _special_cases(self) -> list[tuple[type, Callable[[Node, list[Node]], Node]]]:
        """Atoms whose own `copy` fails or loses something."""
        return [
            (QuadForm, lambda _, args: QuadForm(*args)),
            (cp.perspective, self._perspective),
            (indicator, lambda node, args: indicator(args, node.err_tol)),
            (SuppFuncAtom, lambda node, args: support_function_of(node, args[0])),
        ]

    def _perspective(self, node: Node, args: list[Node]) -> Node:
        scale = args[0]
        if not isinstance(scale, cp.Variable):
            scale = cp.Variable(scale.shape, nonneg=True)
            self.side_constraints.append(scale == args[0])
        return cp.perspective(self(node.f), scale, self(node.f_recession))


def fingerprint(*roots: Node) -> str:
    """A hash of what the trees say, the same whichever process or run built them."""
    digest, position = hashlib.sha256(), {id(node): k for k, node in enumerate(walk(*roots))}
    for node in walk(*roots):
        args = [position.get(id(arg)) for arg in node.args]
        digest.update(f"{type(node).__name__}{getattr(node, 'shape', '')}{args}".encode())
        items = [node.value] if isinstance(node, cp.Constant | cp.Parameter) else _data(node)
        for item in items:
            if sp.issparse(item):
                entries = item.tocoo()
                digest.update(np.concatenate([*entries.coords, entries.data]).tobytes())
            elif isinstance(item, np.ndarray):
                digest.update(item.tobytes())
            elif not isinstance(item, Canonical):
                with np.printoptions(threshold=2**62):
                    digest.update(repr(item).encode())
    return digest.hexdigest()
