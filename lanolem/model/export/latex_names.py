"""Names in the ASCII commands that every TeX engine takes, as far as there are such commands."""

import unicodedata

from lanolem.formulas.printing import latex_name

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_WORDS = f"{_SMALL} {_CAPITAL}".split()
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _WORDS, strict=True))
_MATHS = {letter: f"\\{word}" for letter, word in _GREEK.items()} | {
    "ς": r"\varsigma",
    "°": r"{}^{\circ}",
    "′": r"{}^{\prime}",
    "±": r"{\pm}",
    "×": r"{\times}",
    "·": r"{\cdot}",
    "⋅": r"{\cdot}",
    "−": "{-}",
    "∆": r"\Delta",
    "≤": r"{\leq}",
    "≥": r"{\geq}",
    "→": r"{\to}",
    "∞": r"\infty",
}
_TEXT = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο⁄’", "ABEZHIKMNOPTXo/'", strict=True)) | {
    "–": "--",
    "—": "---",
    "‰": r"\textperthousand{}",
    **{
        letter: f"\\{command}{{}}"
        for letter, command in zip(
            "ßøØæÆœŒłŁı", ["ss", "o", "O", "ae", "AE", "oe", "OE", "l", "L", "i"], strict=True
        )
    },
}
# The combining accents that pdfTeX's default fonts can set.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_SCRIPTS = {"<sub>": "_", "<super>": "^"}


def paper_name(name: str) -> str:
    """A name for maths mode. A letter of another script, such as Cyrillic, is left as it is."""
    if (word := _GREEK.get(name, name)) in _WORDS:
        return f"{{\\{word}}}"
    # Beyond ASCII, `latex_name` leaves each character within a \text{}.
    pieces = (_in_text(c) for c in latex_name(unicodedata.normalize("NFC", name)))
    return "".join(pieces).replace(r"\text{}", "")


def _in_text(character: str) -> str:
    r"""One character as it can stand within \text{}."""
    if character.isascii():
        return character
    if character in _MATHS:
        return f"}}{_MATHS[character]}\\text{{"
    if character in _TEXT:
        return _TEXT[character]
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and accents and set(accents) <= set(_ACCENTS):
        for accent in accents:
            letter = f"\\{_ACCENTS[accent]}{{{letter}}}"
        return letter
    plain = unicodedata.normalize("NFKC", character)
    if plain == character:
        return character
    # Such as the micro sign, ℃, or a raised or lowered character. A full-width % is a %.
    text = "".join(
        rf"\text{{{part}}}" if part.isalnum() and part.isascii() else paper_name(part)
        for part in plain
    )
    mark = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
    return f"}}{{}}{mark}{{{text}}}\\text{{" if mark else f"}}{text}\\text{{"
