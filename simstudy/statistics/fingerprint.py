"""A hash of a function's source, with the helpers and constants that it uses.

Comments, layout, docstrings and the rest of its file are left out, so that a file can gain a second statistic.
"""

import ast
import functools
import hashlib
import inspect
import linecache
import sys
import sysconfig
import textwrap
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def fingerprint(function: Any) -> str:
    return hashlib.sha256("\n".join(_parts(function, set())).encode()).hexdigest()[:32]


def _parts(thing: Any, seen: set[int]) -> Iterator[str]:
    if id(thing) in seen:
        return
    seen.add(id(thing))
    thing = inspect.unwrap(getattr(thing, "py_func", thing))
    if isinstance(thing, functools.partial):
        yield from _parts(thing.func, seen)
        for name, value in [*enumerate(thing.args), *sorted(thing.keywords.items())]:
            yield from (str(name), *_value(value, seen, mutable=True))
    elif inspect.isfunction(thing):
        yield from _function(thing, seen)
    elif inspect.ismethod(thing):
        yield from _parts(type(thing.__self__), seen)
    elif inspect.isclass(thing):
        for member in vars(thing).values():
            if inspect.isfunction(member := getattr(member, "__func__", member)):
                yield from _parts(member, seen)
    elif _is_users(type(thing)):
        yield from _parts(type(thing), seen)
    else:
        yield getattr(thing, "__name__", type(thing).__name__)


def _function(function: types.FunctionType, seen: set[int]) -> Iterator[str]:
    code = function.__code__
    tree = _tree(function)
    yield ast.unparse(tree) if tree else "".join(_bytecode(code))
    names = sorted({node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} if tree else code.co_names)
    rebound = {name for node in ast.walk(tree or ast.Pass()) if isinstance(node, ast.Nonlocal) for name in node.names}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        if name not in rebound and cell != types.CellType():
            yield from _value(cell.cell_contents, seen)
    for default in [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]:
        yield from _value(default, seen)
    local = {*code.co_varnames, *code.co_cellvars, *code.co_freevars}
    attributes = sorted({node.attr for node in ast.walk(tree or ast.Pass()) if isinstance(node, ast.Attribute)})
    yield from _globals([name for name in names if name not in local], attributes, function.__globals__, seen)


def _globals(names: list[str], attributes: list[str], scope: dict[str, Any], seen: set[int]) -> Iterator[str]:
    # The text of an assignment, not its value: a counter or a path from the environment is no change of code.
    assignments = _assignments("".join(linecache.getlines(scope.get("__file__") or "")))
    names = list(names)
    for name in names:
        value = scope.get(name)
        for statement in assignments.get(name, ()):
            yield ast.unparse(statement)
            used = (node.id for node in ast.walk(statement) if isinstance(node, ast.Name))
            names += [other for other in dict.fromkeys(used) if other not in names]
        if inspect.ismodule(value) and _is_users(value) and id(value) not in seen:
            yield from _globals(attributes, attributes, vars(value), seen | {id(value)})
        elif callable(value) and _is_users(value):
            yield from _parts(value, seen)


def _value(value: Any, seen: set[int], mutable: bool = False) -> Iterator[str]:
    """A captured value. A captured list or dict is usually a log or a cache, so it counts only when asked."""
    if isinstance(value, bool | int | float | str | np.generic | None):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple) or (mutable and isinstance(value, list | dict)):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _value(item, seen, mutable)
    elif callable(value):
        yield from _parts(value, seen) if _is_users(value) else [getattr(value, "__name__", "")]


def _is_users(thing: Any) -> bool:
    name = thing.__name__ if inspect.ismodule(thing) else getattr(thing, "__module__", None)
    if not isinstance(name, str) or name.partition(".")[0] in {"simstudy", *sys.stdlib_module_names}:
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return not file.startswith(_INSTALLED) and "site-packages" not in file


def _tree(function: types.FunctionType) -> ast.AST | None:
    try:
        if function.__name__ == "<lambda>":
            # Its line holds other things too, such as the rest of the study.
            found = [
                node
                for node in ast.walk(ast.parse("".join(inspect.findsource(function)[0])))
                if isinstance(node, ast.Lambda) and node.lineno == function.__code__.co_firstlineno
            ]
            return found[0] if len(found) == 1 else None
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, SyntaxError):
        return None
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    return tree


def _bytecode(code: types.CodeType) -> Iterator[str]:
    yield from (code.co_code.hex(), *code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _bytecode(constant)
        else:
            yield repr(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)


@functools.lru_cache(32)
def _assignments(source: str) -> dict[str, list[ast.stmt]]:
    found: dict[str, list[ast.stmt]] = {}
    try:
        statements = ast.parse(source).body
    except (SyntaxError, ValueError):
        return found
    for statement in statements:
        if isinstance(statement, ast.Assign | ast.AnnAssign | ast.AugAssign):
            for node in ast.walk(statement):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    found.setdefault(node.id, []).append(statement)
    return found
