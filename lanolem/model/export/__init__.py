"""A fitted model as text for other programs. A column's name is only ever a string or a comment."""

from lanolem.common.wording import listed
from lanolem.errors import InputError
from lanolem.model.export.latex import write_latex
from lanolem.model.export.matlab import write_matlab
from lanolem.model.export.outline import Outline
from lanolem.model.export.python import write_python
from lanolem.model.export.sbml import write_sbml
from lanolem.model.result import Fitted

_WRITERS = {
    "python": write_python,
    "sbml": write_sbml,
    "matlab": write_matlab,
    "latex": write_latex,
}


def exported(fitted: Fitted, format: str, name: str = "lanolem_model", precision: int = 3) -> str:
    """The model in one format. `name` is the MATLAB function's, and `precision` is LaTeX's."""
    if not isinstance(format, str) or format.lower() not in _WRITERS:
        raise InputError(f"There is no format {format!r}. The formats are {listed([*_WRITERS])}.")
    return _WRITERS[format.lower()](Outline(fitted, name, precision))
