"""What the source says of one instruction: the loops round it, and what it is assigned to."""

import ast
import itertools
import linecache
from collections.abc import Iterator
from types import FrameType
from typing import NamedTuple

from feasikit.tracking.marks import OWNER

_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
Span = tuple[tuple[int, int], tuple[int, int]]
"""The line and column at which something starts, and at which it ends."""


class Target(NamedTuple):
    """`name`, or `name[i, j]` for the values of the variables in `keys`."""

    name: str
    keys: tuple[str, ...] = ()


class Site(NamedTuple):
    line: int
    loop_variables: tuple[str, ...] = ()
    target: Target | None = None
    is_returned: bool = False


def parsed(frame: FrameType) -> ast.Module:
    """The file that the frame runs. Empty if it has no source, or has changed since it was run."""
    linecache.checkcache(frame.f_code.co_filename)
    try:
        return ast.parse("".join(linecache.getlines(frame.f_code.co_filename, frame.f_globals)))
    except (SyntaxError, ValueError):
        return ast.Module([], [])


def site_of(frame: FrameType, tree: ast.Module) -> Site:
    positions = itertools.islice(frame.f_code.co_positions(), frame.f_lasti // 2, None)
    line, end_line, column, end_column = next(positions)
    if line is None or end_line is None or column is None or end_column is None:
        return Site(frame.f_lineno)
    path = _path_to(tree, ((line, column), (end_line, end_column)))
    return Site(frame.f_lineno, tuple(_loop_variables(path)), _target(path), _is_returned(path))


def _path_to(tree: ast.AST, span: Span) -> list[ast.AST]:
    """The nodes that contain the span, from its function's body inwards."""
    path = [tree]
    while inner := next((n for n in _placed_children(path[-1]) if _contains(n, span)), None):
        path = [inner] if isinstance(inner, ast.FunctionDef) else [*path, inner]
    return path


def _placed_children(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        if hasattr(child, "lineno"):
            yield child
        else:
            yield from _placed_children(child)


def _contains(node: ast.AST, span: Span) -> bool:
    place = vars(node)
    start = place["lineno"], place["col_offset"]
    end = place["end_lineno"], place["end_col_offset"]
    return start <= span[0] and span[1] <= end


def _names(node: ast.AST, use: type[ast.expr_context] = ast.Store) -> list[str]:
    found = [n for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use)]
    return [n.id for n in sorted(found, key=lambda n: (n.lineno, n.col_offset))]


def _loop_variables(path: list[ast.AST]) -> Iterator[str]:
    for outer, inner in itertools.pairwise(path):
        if isinstance(outer, ast.For) and inner in outer.body:
            yield from _names(outer.target)
        elif isinstance(outer, ast.While) and inner in outer.body:
            yield from (name for name in _names(outer.test, ast.Load) if name in _names(outer))
        elif isinstance(outer, _COMPREHENSIONS) and inner is not outer.generators[0].iter:
            yield from (name for each in outer.generators for name in _names(each.target))


def _is_returned(path: list[ast.AST]) -> bool:
    return len(path) > 1 and isinstance(path[-2], ast.Return | ast.Lambda)


def _target(path: list[ast.AST]) -> Target | None:
    """Of the call at the end of the path, if its value is kept, alone or in a container."""
    if len(path) < 2:
        return None
    *above, outer, value = path
    match outer:
        case ast.Assign(targets=[target, *_]) | ast.AnnAssign(target=target):
            return _named(target)
        case ast.Tuple(elts=values):
            match above[-1]:
                case ast.Assign(targets=[ast.Tuple(elts=targets)]) if len(targets) == len(values):
                    return _named(targets[values.index(value)])  # type: ignore[arg-type]
        case ast.ListComp() | ast.DictComp() if container := _target([*above, outer]):
            keys = tuple(_loop_variables([outer, value]))
            return Target(container.name, container.keys + keys)
        case ast.Call(func=ast.Attribute(value=container, attr="append")):
            return Target(_named(container).name, tuple(_loop_variables(path))[-1:])
    return None


def _named(target: ast.expr) -> Target:
    if isinstance(target, ast.Subscript):
        keys = target.slice.elts if isinstance(target.slice, ast.Tuple) else [target.slice]
        if all(isinstance(key, ast.Name) for key in keys):
            container = _named(target.value)
            return Target(container.name, (*container.keys, *map(ast.unparse, keys)))
    name = ast.unparse(target)
    # An object that has a name tells its variables from those of others of its class.
    return Target(name.removeprefix("self."), (OWNER,) if name.startswith("self.") else ())
