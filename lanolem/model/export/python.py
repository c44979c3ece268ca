"""A model as a Python module that needs only NumPy, and SciPy for inputs along a spline."""

from collections.abc import Iterable, Sequence

from lanolem.formulas.tree import Formula
from lanolem.model.export.notation import Runnable
from lanolem.model.export.outline import Outline, printable

_ARGUMENTS = """\
x holds the states in the order of STATES. u holds those of INPUTS: it is a number for each, or a
function of time that gives them. p holds any of PARAMETERS that are to differ."""
_BETWEEN = {
    "hold": 'values[np.maximum(np.searchsorted(times, t, side="right") - 1, 0)].T',
    "linear": "np.array([np.interp(t, times, column) for column in values.T])",
    "cubic": "spline(np.clip(t, times[0], times[-1])).T",
}
_SPLINE = """\
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(times, values)
"""
_INTERPOLATE = '''\
def interpolate(times, values):
    """The function u for inputs with a row at each of `times`, joined as in the fit ({how})."""
    times, values = np.asarray(times, float), np.asarray(values, float).reshape(len(times), -1)
{setup}
    def u(t):
        return {between}

{past}    return u'''
_PAST = f"""\
    # A delayed input runs along straight lines.
    u.past = lambda t: {_BETWEEN["linear"]}
"""
_INPUTS = """\
def _inputs(u, t):
    values = np.atleast_1d(np.asarray(u(t) if callable(u) else u, float))
    if u is None or len(values) != len(INPUTS):
        raise ValueError(f"u must give a value for each of {INPUTS}.")
    return values"""
_PARAMETERS = """\
def _parameters(p):
    if unknown := set(p or ()) - set(PARAMETERS):
        raise ValueError(f"{unknown} is not among {list(PARAMETERS)}.")
    return {**PARAMETERS, **(p or {})}"""


class _Python(Runnable):
    language = "python"

    def symbol(self, leaf: Formula) -> str:
        if leaf.op == "parameter":
            return f"p[{self.names.of(leaf)!r}]"
        return {"time": "t", "state": f"x[{leaf.index}]", "input": f"now[{leaf.index}]"}[leaf.op]

    def delayed(self, formula: Formula) -> str:
        return f'_inputs(getattr(u, "past", u), {self.earlier(formula)})[{formula.index}]'

    def raised(self, base: str, exponent: Formula) -> str:
        return f"{base}**{self.wrapped(exponent)}"

    def definition(self, name: str, meaning: str, formulas: Sequence[Formula]) -> list[str]:
        """The lines that open a function, and set what its formulas need."""
        used = {symbol.op for formula in formulas for symbol in formula.symbols}
        return [
            f"def {name}(t, x, u=None, p=None):",
            f'    """{meaning}"""',
            "    x = np.array(x, float)",
            *["    now = _inputs(u, t)"] * ("input" in used),
            *["    p = _parameters(p)"] * ("parameter" in used),
        ]

    def vector(
        self, name: str, meaning: str, formulas: Sequence[Formula], labels: Iterable[str]
    ) -> str:
        """A function that gives an array, with each formula under its label."""
        lines = [*self.definition(name, meaning, formulas), "    values = ["]
        for formula, label in zip(formulas, labels, strict=True):
            lines += [f"        # {printable(label)}", "        " + self._long(formula) + ","]
        return "\n".join(
            [*lines, "    ]", "    return np.array(np.broadcast_arrays(*values), float)"]
        )

    def _long(self, formula: Formula) -> str:
        return "\n        ".join(self.lines(formula))


def write_python(outline: Outline) -> str:
    """A module with `rhs` or `next_state`, `measure`, and where needed `initial`, `interpolate`."""
    code, system, names = _Python(outline), outline.system, outline.names
    columns = outline.fitted.layout.names
    name, meaning = "next_state", "The states one STEP after those at time t."
    usage = "x = next_state(t, x, u)"
    if outline.is_flow:
        name, meaning = "rhs", "The states' rates of change."
        usage = "scipy.integrate.solve_ivp(rhs, (0, 10), x0" + ", args=(u,)" * bool(names.inputs)
        usage += ", rtol=1e-8)"
    functions = [
        code.vector(name, meaning, outline.updates(system), names.states),
        code.vector("measure", "The COLUMNS, without noise.", outline.columns(system), columns),
    ]
    if system.initial:
        meaning = "x, with the states whose value is stated at a run's first time t."
        lines = code.definition("initial", meaning, [formula for _, formula in system.initial])
        lines += [f"    x[{index}] = {code(formula)}" for index, formula in system.initial]
        functions.append("\n".join([*lines, "    return x"]))
    if names.inputs:
        how = outline.interpolation
        setup, past = _SPLINE * (how == "cubic"), _PAST * bool(system.delays)
        joining = _INTERPOLATE.format(how=how, setup=setup, between=_BETWEEN[how], past=past)
        functions += [joining, _INPUTS]
    functions += [_PARAMETERS] * bool(outline.named)
    for helper, (letters, body) in code.helpers.items():
        functions.append(f"def {helper}({', '.join(letters)}):\n    return {body}")
    values = "".join(
        f"\n    {names.parameters[index]!r}: {code.coefficient(value)},"
        for index, value in outline.named.items()
    )
    head = [
        f'"""Use as `{usage}`.\n\n{_ARGUMENTS}\n"""\n',
        outline.comment("#"),
        "\nimport numpy as np\n",
        f"STATES = {list(names.states)!r}",
        f"INPUTS = {list(names.inputs)!r}",
        f"COLUMNS = {list(columns)!r}",
        "PARAMETERS = {" + values + "\n" * bool(values) + "}",
        *[f"STEP = {outline.model.step!r}"] * (not outline.is_flow),
    ]
    return "\n\n\n".join(["\n".join(head), *functions]) + "\n"
