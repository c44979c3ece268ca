"""Values as strict JSON holds them, and checked on the way back. A fault raises `ValueError`."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.data import limits
from lanolem.formulas import tree
from lanolem.formulas.operations import OPERATIONS
from lanolem.formulas.tree import Formula

# Fitted numbers and found terms make a formula a little deeper than its statement.
_DEEPEST = 4 * limits.MAX_NESTING


def array_in(
    entry: dict[str, Any], key: str, shape: tuple[int, ...], finite: bool = True
) -> Floats:
    try:
        array = np.array(entry[key], dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{key!r} is not an array of numbers") from None
    if array.size == 0 and 0 in shape:
        return np.empty(shape)
    require(array.shape == shape, f"{key!r} has shape {array.shape} instead of {shape}")
    require(not finite or bool(np.isfinite(array).all()), f"{key!r} is not finite")
    return array


def texts_in(entry: dict[str, Any], key: str) -> tuple[str, ...]:
    texts = entry[key]
    is_text = isinstance(texts, list) and all(isinstance(text, str) for text in texts)
    require(is_text, f"{key!r} is not a list of text")
    return tuple(texts)


def require(condition: bool, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def plain(value: Any) -> Any:
    """Strict JSON has no NaN or infinity, so they are stored as "nan", "inf" and "-inf"."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Formula):
        return _nested(value)
    if isinstance(value, dict):
        return {key: plain(member) for key, member in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [plain(member) for member in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def formula_from(entry: Any, sizes: dict[str, int], depth: int = 0) -> Formula:
    """Read nested lists. `sizes` holds the number of states, inputs and parameters."""
    require(depth < _DEEPEST, "a formula is nested too deeply")
    if type(entry) in (int, float) or entry in ("inf", "-inf", "nan"):
        return tree.number(float(entry))
    require(isinstance(entry, list) and bool(entry), "a formula is neither a number nor a list")
    op, *rest = entry
    index = 0
    if op in sizes or op == "delayed":
        index, *rest = rest
        count = sizes["input" if op == "delayed" else op]
        require(type(index) is int and 0 <= index < count, f"a formula names {op} {index!r:.20}")
    arities = dict.fromkeys((*sizes, "time"), 0) | {"delayed": 1, "negate": 1}
    arities |= {
        "add": max(len(rest), 2),
        "multiply": min(max(len(rest), 2), 2 * limits.MAX_FACTORS),
    }
    arity = OPERATIONS[op].arity if op in OPERATIONS else arities.get(op)
    require(arity == len(rest), f"a formula has {op!r:.20} with {len(rest)} arguments")
    args = tuple(formula_from(arg, sizes, depth + 1) for arg in rest)
    require(op != "delayed" or not args[0].varies, "a delay varies")
    return Formula(op, args, index)


def _nested(formula: Formula) -> Any:
    if formula.op == "number":
        return plain(formula.value)
    indexed = formula.op in ("state", "input", "parameter", "delayed")
    return [formula.op, *[formula.index] * indexed, *map(_nested, formula.args)]
