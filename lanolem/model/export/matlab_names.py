"""The names that a MATLAB function's file cannot have, as it would hide another function."""

import re

from lanolem.errors import InputError

_KEYWORDS = """
break case catch classdef continue do else elseif end end_try_catch end_unwind_protect endfor
endfunction endif endparfor endswitch endwhile for function global if otherwise parfor persistent
return spmd switch try until unwind_protect unwind_protect_cleanup while
"""
# What Octave's profiler sees its solvers and interpolation call. A test repeats that measurement.
_CALLED_BY_SOLVERS = """
AbsRel_norm NA NaN abs all any cat cell check_default_input columns diag diff eps false feval
fieldnames find fix func2str integrate_adaptive interp1 is_function_handle isa isargout iscell
iscellstr ischar iscomplex isempty isfield islogical isnan isnumeric isreal isrow isscalar issorted
issparse isstruct isvarname isvector kahan length lookup lsode lu max merge min mkpp nargin nargout
ndims numel odedefaults odemergeopts odeset ones permute ppval prod repmat reshape rmfield rows
runge_kutta_23 runge_kutta_23s runge_kutta_45_dorpri runge_kutta_interpolate setdiff shiftdim sign
size size_equal sort sparse spdiags spline sprintf sqrt starting_stepsize strcmp strcmpi struct
struct2cell tolower true unique unmkpp validateattributes validsetargs zeros
"""
# What a script around a solver is likely to call.
_EVERYDAY = """
Inf ans arrayfun axis beta ceil cellfun char class clc clear close colon cos cumsum deal det deval
diary disp display double eig error eval exist exit exp eye figure filter floor format fprintf
fzero gamma grid help hold horzcat inf input integral inv isequal isfinite isinf ismember legend
linspace load log logical lower mean median mod nan norm num2str odeget path pi plot power print
printf quit rand randn real realmax realmin rem round run save sin single std str2func strncmpi
sum system tan tanh text tic times title toc transpose upper var varargin varargout vertcat warning
xlabel ylabel
"""
_TAKEN = frozenset((_KEYWORDS + _CALLED_BY_SOLVERS + _EVERYDAY).split())
_SOLVER = re.compile(r"(ode|dde)(15|23|45|78|89|113)[a-z]{0,2}")


def check_name(name: str, code: str) -> None:
    """Refuse a name that is no word, or that hides a function of the language or of this code."""
    if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII):
        raise InputError(
            f"MATLAB calls a function by its file's name, and {name!r} cannot be this one's. "
            "Use letters, digits and underscores, as in my_model.m."
        )
    used = re.findall(r"\w+", re.sub(r"%.*|'[\w .]+'", "", code))
    if name in _TAKEN or name in used or _SOLVER.fullmatch(name):
        raise InputError(
            f"MATLAB calls a function by its file's name, and {name!r} cannot be this one's: it "
            f"would hide what MATLAB or the model calls so. Use a name such as {name}_model.m."
        )
