"""Equations as text, LaTeX and sympy. A column's name stays text in each, whatever it holds."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from lanolem.common.arrays import Floats, Ints

if TYPE_CHECKING:
    import sympy

# Special characters are set in maths mode, the one form that LaTeX, MathJax and KaTeX share.
_LATEX_SPECIALS = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\backslash{}",
    "^": r"\hat{\ }",
    "~": r"\sim{}",
    "<": "<{}",
    ">": ">{}",
    "|": "|",
}


def quote(name: str) -> str:
    """A name as it stands in an equation: in backticks, unless it is a single word."""
    return name if name.isidentifier() else f"`{' '.join(name.split())}`"


def term_names(powers: Ints, names: Sequence[str]) -> list[str]:
    """Each monomial as text: "1", "x", "x y", "x^2". `names` are the states, then the inputs."""
    quoted = [quote(name) for name in names]
    return [_monomial(power, quoted, "{}^{}", " ") or "1" for power in powers.tolist()]


def as_text(rates: Floats, powers: Ints, names: Sequence[str], precision: int = 3) -> list[str]:
    """One line for each state, such as "x' = -10.0 x + 10.0 y", to `precision` digits."""
    quoted = [quote(name) for name in names]
    terms = [_monomial(power, quoted, "{}^{}", " ") for power in powers.tolist()]
    return [
        f"{name}' = {_sum(row, terms, lambda size: format_number(size, precision), ' ')}"
        for name, row in zip(quoted, rates, strict=False)
    ]


def as_latex(rates: Floats, powers: Ints, names: Sequence[str], precision: int = 3) -> list[str]:
    """The same lines in LaTeX, without delimiters."""

    def number(size: float) -> str:
        digits, _, exponent = format_number(size, precision).partition("e")
        return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits

    symbols = [latex_name(name) for name in names]
    space = r"\,"
    terms = [_monomial(power, symbols, "{}^{{{}}}", space) for power in powers.tolist()]
    return [
        f"{symbol}' = {_sum(row, terms, number, space)}"
        for symbol, row in zip(symbols, rates, strict=False)
    ]


def as_sympy(rates: Floats, powers: Ints, names: Sequence[str]) -> "list[sympy.Expr]":
    """Each state's rate of change at full precision, in the symbols `sympy.Symbol(name)`."""
    import sympy

    symbols = [sympy.Symbol(name) for name in names]
    monomials = [sympy.Mul(*map(sympy.Pow, symbols, power)) for power in powers.tolist()]
    return [
        sympy.Add(*(rate * term for rate, term in zip(row, monomials, strict=True) if rate != 0))
        for row in rates.tolist()
    ]


def latex_name(name: str) -> str:
    """A name for LaTeX's maths mode: x, x_{1}, or upright text."""
    if name.isascii() and name[:1].isalpha() and (len(name) == 1 or name[1:].isdigit()):
        return name if len(name) == 1 else f"{{{name[0]}_{{{name[1:]}}}}}"
    pieces = (
        f"}}{_LATEX_SPECIALS[character]}\\text{{" if character in _LATEX_SPECIALS else character
        for character in " ".join(name.split())
    )
    return "{" + f"\\text{{{''.join(pieces)}}}".replace(r"\text{}", "") + "}"


def format_number(value: float, precision: int = 3) -> str:
    """`precision` significant digits, with their trailing zeros: 10.0, 0.0280, 1.20e-07."""
    text = f"{value:#.{precision}g}".replace(".e", "e").removesuffix(".")
    # 1230 is easier to read than 1.23e+03.
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e5 else text


def _monomial(power: Sequence[int], names: Sequence[str], raised: str, space: str) -> str:
    return space.join(
        name if exponent == 1 else raised.format(name, exponent)
        for name, exponent in zip(names, power, strict=True)
        if exponent
    )


def _sum(row: Floats, terms: Sequence[str], number: Callable[[float], str], space: str) -> str:
    text = ""
    for rate, term in zip(row, terms, strict=True):
        if rate != 0:
            negative, positive = (" - ", " + ") if text else ("-", "")
            text += (negative if rate < 0 else positive) + number(abs(rate))
            text += space + term if term else ""
    return text or "0"
