"""A user's energy: traced into an expression, differentiated by SymPy, stored as plain data."""

import inspect
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from ..arrays import Array
from ..errors import InputError
from .response import Derivatives, Energy, require

#: All that a stored energy may hold. Reading one therefore runs no code from the file.
_OPERATIONS = {
    name: getattr(sympy, name)
    for name in (
        *("Add", "Mul", "Pow", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
        *("atan", "asinh", "atanh", "erf", "Abs", "Max", "Min", "Piecewise", "And", "Or"),
        *("StrictLessThan", "LessThan", "StrictGreaterThan", "GreaterThan"),
    )
} | {"ExprCondPair": lambda value, condition: (value, condition)}

_UFUNCS: dict[str, Any] = {
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "cbrt", "sin", "cos", "tan")},
    **{name: getattr(sympy, name) for name in ("sinh", "cosh", "tanh")},
    "arctan": sympy.atan,
    "arcsinh": sympy.asinh,
    "arctanh": sympy.atanh,
    "maximum": sympy.Max,
    "minimum": sympy.Min,
    "absolute": sympy.Abs,
    "log1p": lambda x: sympy.log(1 + x),
    "expm1": lambda x: sympy.exp(x) - 1,
    "square": lambda x: x**2,
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
}


class _Tracer(np.lib.mixins.NDArrayOperatorsMixin):
    """An expression that NumPy's functions accept as well as SymPy's."""

    def __init__(self, expression: Any) -> None:
        self.expression = expression

    def _sympy_(self) -> Any:
        return self.expression

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc.__name__ not in _UFUNCS:
            raise TypeError(f"np.{ufunc.__name__} cannot be differentiated")
        result = _UFUNCS[ufunc.__name__](*(sympy.sympify(x, strict=True) for x in inputs))
        # A condition stays SymPy's own, which is all that its Piecewise takes.
        return _Tracer(result) if isinstance(result, sympy.Expr) else result


def _invariant_names(families: int) -> list[str]:
    return ["I1", "I2", *(f"I{4 + 2 * family}" for family in range(families))]


def _to_tree(expression: Any) -> Any:
    if expression is sympy.true:
        return True
    if expression.is_Symbol:
        return expression.name
    if expression.is_Integer:
        return int(expression)
    if expression.is_number and not expression.args:
        return float(expression)
    name = type(expression).__name__
    if name not in _OPERATIONS:
        raise TypeError(f"{name} is not supported")
    return [name, *map(_to_tree, expression.args)]


def _from_tree(tree: Any, symbols: dict[str, Any]) -> Any:
    if isinstance(tree, str):
        # Symbols get names of our own, since generated code holds them.
        return symbols.setdefault(tree, sympy.Symbol(f"s{len(symbols)}", real=True))
    if isinstance(tree, list):
        return _OPERATIONS[tree[0]](*(_from_tree(branch, symbols) for branch in tree[1:]))
    if isinstance(tree, float):
        return sympy.Float(tree, 20)
    return sympy.true if tree is True else sympy.Integer(int(tree))


def trace(energy: Callable[..., Any], parameters: list[str], families: int) -> "SymbolicLaw":
    """The law of a function of the invariants and of the named parameters."""
    if not callable(energy):
        raise InputError(f"the energy must be a function of the invariants, not {energy!r}")
    known = _invariant_names(families)
    arguments = [
        each.name
        for each in inspect.signature(energy).parameters.values()
        if each.default is each.empty and each.name not in parameters
    ]
    names = [name.upper() for name in arguments]
    if not set(names) <= set(known):
        if len(names) > len(known) or {"J", "I3", "I4", "I5", "I6"} & set(names):
            raise InputError(
                f"the energy takes {', '.join(arguments)}, but the invariants are "
                f"{', '.join(known)}; the volume is governed by bulk=, and fibres= adds I4, I6, ..."
            )
        names = known[: len(names)]
    symbols = dict(zip(arguments, names, strict=True)) | {name: name for name in parameters}
    try:
        traced = energy(**{k: _Tracer(sympy.Symbol(v, real=True)) for k, v in symbols.items()})
        return SymbolicLaw(_to_tree(sympy.sympify(traced, strict=True)), families)
    except (TypeError, AttributeError, sympy.SympifyError) as error:
        raise InputError(
            f"the energy cannot be differentiated: {error}. Write it with arithmetic and with "
            "functions from either NumPy or SymPy; in place of `if`, use sympy.Piecewise"
        ) from None


class SymbolicLaw(Energy):
    """An energy given as a tree of `_OPERATIONS`."""

    def __init__(self, tree: Any, families: int) -> None:
        self.tree, self.families = tree, families
        symbols: dict[str, Any] = {}
        energy = _from_tree(tree, symbols)
        every = _invariant_names(families)
        names = [name for name in every if name != "I2" or name in symbols]
        self.invariants = tuple(name if name in ("I1", "I2") else "I4" for name in names)
        self._parameters = [name for name in symbols if name not in every]
        I = [_from_tree(name, symbols) for name in names]
        first = [energy.diff(each) for each in I]
        second = {
            (a, b): first[a].diff(I[b]).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)
            for a in range(len(I))
            for b in range(a, len(I))
        }
        self._pairs = [pair for pair, value in second.items() if value != 0]
        self._evaluate = sympy.lambdify(
            I + [symbols[name] for name in self._parameters],
            [energy, *first, *(second[pair] for pair in self._pairs)],
            modules=["scipy", "numpy"],
            cse=True,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            SymbolicLaw,
            (self.tree, self.families),
            {"by_temperature": dict(self.by_temperature)},
        )

    def describe(self) -> dict[str, Any]:
        return {"name": "symbolic", "energy": self.tree, "families": self.families}

    def derivatives(self, I: list[Array], frozen: Mapping[str, Array]) -> Derivatives:
        with np.errstate(all="ignore"):
            values = self._evaluate(*I, *(frozen[name] for name in self._parameters))
            # The energy is included: past a logarithm's pole its derivatives are finite again.
            total = sum(values, np.zeros_like(I[0]))
        require(np.isfinite(total), "the material would leave the range of its energy")
        return values[1 : 1 + len(I)], dict(zip(self._pairs, values[1 + len(I) :], strict=True))
