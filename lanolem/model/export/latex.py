"""A model's equations for a paper. They need the amsmath package."""

from lanolem.formulas.printing import Latex
from lanolem.formulas.tree import TIME, parameter
from lanolem.model.export.outline import Outline, printable

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_WORDS = f"{_SMALL} {_CAPITAL}".split()
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _WORDS, strict=True))


class _Paper(Latex):
    def spell(self, name: str) -> str:
        word = _GREEK.get(name, name)
        if word in _WORDS:
            return f"{{\\{word}}}"
        text = super().spell(printable(name))
        # pdfLaTeX has Greek letters in maths mode only.
        return "".join(f"}}\\{_GREEK[c]}\\text{{" if c in _GREEK else c for c in text)


def write_latex(outline: Outline) -> str:
    """The equations, what the columns measure, the initial values and the named parameters."""
    system, names, model = outline.system, outline.names, outline.model
    text = _Paper(names, outline.precision)
    origins, time = dict(system.velocities), text(TIME)

    def left(index: int) -> str:
        if not outline.is_flow:
            return f"{names.state(index, text.spell)}[n+1]"
        order = 1
        while index in origins:
            index, order = origins[index], order + 1
        power = f"^{{{order}}}" * (order > 1)
        name = names.state(index, text.spell)
        return rf"\frac{{\mathrm{{d}}{power}{name}}}{{\mathrm{{d}}{time}{power}}}"

    updates = enumerate(outline.updates(system))
    rows = [(left(i), text(f)) for i, f in updates if i not in origins.values()]
    rows += [(text.spell(name), text(formula)) for name, formula in outline.derived(system)]
    rows += [(f"{names.state(i, text.spell)}(0)", text(f)) for i, f in system.initial]
    for index, value in outline.named.items():
        error = 0.0 if model.cov is None else model.cov[index, index] ** 0.5
        spread = rf" \pm {_Paper(names, 2).coefficient(error)}" if 0 < error < float("inf") else ""
        rows.append((text(parameter(index)), text.coefficient(value) + spread))
    comment = "% Needs amsmath." + " After \\pm stands one standard error." * bool(outline.named)
    body = " \\\\\n".join(f"  {name} &= {formula}" for name, formula in rows)
    return f"{comment}\n\\begin{{align*}}\n{body}\n\\end{{align*}}\n"
