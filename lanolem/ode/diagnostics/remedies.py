"""What is most likely wrong with a model. A remedy is a move that the settings turned off."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from lanolem.common.findings import Finding, warning
from lanolem.common.wording import joined
from lanolem.errors import InputError
from lanolem.formulas.calculus import with_values
from lanolem.formulas.declarations import read_declarations
from lanolem.formulas.families import FAMILIES
from lanolem.formulas.knowledge import parse_knowledge
from lanolem.formulas.offer import Offer
from lanolem.formulas.printing import Text, format_number, quote
from lanolem.formulas.tree import Formula, known_input, state
from lanolem.ode.data.preparation import prepare
from lanolem.ode.data.sample import Sample
from lanolem.ode.fit.autocorrelation import has_faint_process_noise, is_solver_error
from lanolem.ode.fit.problem import has_process_noise, noisy_states
from lanolem.ode.moves import shapes
from lanolem.ode.moves.long_records import carried
from lanolem.ode.pool import Pool, Proposals, attempt
from lanolem.ode.scored import Scored
from lanolem.ode.search.choice import Choice
from lanolem.ode.search.driver import begin, search
from lanolem.ode.search.schedule import MOVES

# A remedy is named if it does this much better, in bits. Against a polynomial that leaves only
# noise, a shape need only come near: the data then cannot say that the polynomial is the law.
_CLEAR_GAIN, _NEAR = 5.0, -2.0
_LARGE_GAIN = 0.5  # bits a row, which no slight misfit holds
_COMMON = 0.005  # the least odds of the shapes that are tried against such a polynomial
_TRIAL_ROWS, _TRIAL_EFFORT, _MOST_COLUMNS, _LARGEST_SHAPED = 500, 0.5, 3, 6
_SMALL, _FEW_TURNS = 2, 2.0  # states, and turns of the record
_MOSTLY = 0.5  # of a column's variance
_UNRELATED = 0.6  # a correlation between neighbouring rows, below which they may be a map's


def likeliest_remedy(choice: Choice) -> Finding | None:
    """The remedy that gains the most bits, if any does. It starts from searched terms."""
    pool, winner = choice.pool, choice.ranked[0]
    first = pool.rewound(pool.task)
    base = _searched(first)
    # Runs of different sizes meet different parts of a curve, so their own rates can mimic it.
    is_settled = not (
        winner.structure.is_open or choice.leaves_misfit or winner.structure.n_effects
    )
    if base is None or (is_settled and pool.task.offer.templates):
        return None
    shape = _shape(base, first.best)
    if shape and shape.data["leaves_only_noise"]:
        return shape
    is_large = shape and shape.data["bits"] > _LARGE_GAIN * base.problem.record.cells.max()
    if not is_large and is_solver_error(choice.noisy, choice.calibrated):
        return None
    if winner.sample.is_tempered:
        shape = _tempered_shape(choice, shape if is_large else None)
    found = [shape]
    if base.leaves_misfit or not base.n_terms:
        found.append(_map(base, first.best))
    if base.leaves_misfit and choice.leaves_misfit:
        found.append(_hidden_state(base, pool))
    return max(filter(None, found), key=lambda remedy: remedy.data["bits"], default=None)


def _tempered_shape(choice: Choice, large: Finding | None) -> Finding | None:
    """Some shape can always take up a part of a faint misfit, and tempering leaves the plainest."""
    process, base = (choice.noisy, choice.calibrated), _searched(choice.pool)
    is_clear = has_process_noise(*process) and not has_faint_process_noise(*process)
    if base and large and (plain := _shape(base, base, least=1.0)):
        return replace(plain, data={**plain.data, "bits": large.data["bits"]})
    return large or (_shape(base, choice.pool.best) if base and is_clear else None)


def _searched(pool: Pool) -> Scored | None:
    return next((each for each in pool.champions if each.structure.is_open), None)


def _shape(base: Scored, best: Scored, least: float = _CLEAR_GAIN) -> Finding | None:
    """A term that is no polynomial, or a dead time."""
    states, misfits = base.structure.states, base.leaves_misfit
    templates = [
        t for family in FAMILIES.values() for t in family if t not in base.task.offer.templates
    ]
    if not misfits or states.count > _SMALL + 1:
        templates = [template for template in templates if template.odds >= _COMMON]
    equations, variables = _suspects(base)
    is_noisy = (base.fit.noise > _MOSTLY * base.problem.column_variance).any()
    if (
        not (templates and equations)
        or base.structure.shapes.terms
        or (is_noisy and not base.sample.is_tempered)
    ):
        return None
    offered = shapes.offering(base, templates, variables=variables)
    (wider,) = attempt("shapes", lambda: [shapes.swept(offered, equations, 0.3, 1 + misfits)])
    if not isinstance(wider, Scored):
        return None
    present = wider.structure.shapes.present
    fit = next((f for f in wider.search.ranked if present(wider.problem.library, f)), None)
    if fit is None or not np.isfinite(fit.cost):
        return None
    shaped = wider.taking(wider.search, fit)
    gain = best.behind(shaped)
    # Fewer terms that follow the data no more closely may be a stand-in themselves.
    is_clear = min(gain, best.items["data"] - shaped.items["data"]) > _CLEAR_GAIN
    return _shape_warning(shaped, gain, is_clear) if gain > (least if misfits else _NEAR) else None


def _suspects(base: Scored) -> tuple[list[int], set[Formula] | None]:
    """The equations that may lack a shape, and the variables that it may be of, if not any."""
    states = base.structure.states
    if states.count > _LARGEST_SHAPED:
        return [], None
    if base.leaves_misfit:
        noisy = noisy_states(base.problem, base.fit) | (states.count <= _SMALL)
        return [index for index in states.knowledge.open_equations if noisy[index]], None
    # Many turns through three dimensions or more would have shown up a stand-in.
    if states.count > _SMALL and states.prepared.turns > _FEW_TURNS:
        return [], None
    series = _power_series(base)
    return sorted({equation for equation, _ in series}), {symbol for _, symbol in series}


def _power_series(base: Scored) -> set[tuple[int, Formula]]:
    """Each equation and variable of two terms that differ only in its power, the higher above 1.

    A polynomial that leaves only noise can stand in for a function in no other way.
    """
    library, states = base.problem.library, base.structure.states
    powers, k, found = states.knowledge.powers, states.count, set()
    terms = [
        j
        for j in base.structure.terms
        if library.shape[j] < len(powers) and not library.required[j]
    ]
    for a, b in permutations(terms, 2):
        high, low = powers[library.shape[a]], powers[library.shape[b]]
        index, *others = np.flatnonzero(high != low).tolist() or [0]
        if (
            library.equation[a] == library.equation[b]
            and not others
            and high[index] > max(low[index], 1)
        ):
            found.add(
                (int(library.equation[a]), state(index) if index < k else known_input(index - k))
            )
    return found


def _shape_warning(shaped: Scored, gain: float, is_clear: bool) -> Finding:
    names, library = shaped.structure.states.knowledge.names, shaped.problem.library
    system, values, _, forms = shaped.equations
    facts = {"bits": gain, "leaves_only_noise": not has_process_noise(shaped.problem, shaped.fit)}
    better = f"describes the data {f'{gain:,.0f} bits better' if gain >= 1 else 'as well'}"
    for late in system.delays:
        name, delay = names.inputs[late.index], with_values(late.args[0], values).value
        return warning(
            "dead-time",
            f"{quote(name)} seems to act after a dead time of about {format_number(delay)}, which "
            f'{better}. Fit again with terms="auto" (--terms auto) to include it.',
            input=name,
            delay=delay,
            **facts,
        )
    extension = shaped.structure.shapes
    entries = [extension.entry(library, term) for term in extension.present(library, shaped.fit)]
    terms = list(dict.fromkeys(Text(names)(with_values(forms[j], values)) for j in entries))
    return warning(
        "no-polynomial",
        f"The law {'is probably' if is_clear else 'may be'} no polynomial: a model with "
        f"{joined(terms)} {better}. These equations hold only near the data. Fit again with "
        'terms="auto" (--terms auto).',
        terms=terms,
        **facts,
    )


def _map(base: Scored, best: Scored) -> Finding | None:
    task, series = base.task, base.task.prepared.series
    centred = np.nan_to_num(series.values - np.nanmean(series.values, axis=0))
    correlation = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)
    is_smooth = np.median(correlation) > _UNRELATED
    if task.prepared.record.is_map or is_smooth or len(series.names) > _MOST_COLUMNS:
        return None
    try:
        series.check_whole_steps(series.step)
    except InputError:
        return None

    def as_map() -> Proposals:
        declared = read_declarations(None, series.names, series.input_names, is_map=True)
        knowledge = parse_knowledge(declared, len(series.names), 3)
        settings = {"whole_runs": False, "is_map": True, "priors": task.priors, "run": task.run}
        prepared = prepare(series, knowledge.noise_std, "gaussian", "linear", **settings)  # type: ignore[arg-type]
        effort = replace(task.effort.times(_TRIAL_EFFORT), rows=task.effort.rows)
        other = replace(
            task, prepared=prepared, knowledge=lambda *_: knowledge, offer=Offer(), effort=effort
        )
        return [begin(other).best]

    (found,) = attempt("map", as_map)
    if not isinstance(found, Scored):
        return None
    gain = best.bits - found.bits * best.sample.measured.sum() / found.sample.measured.sum()
    text = (
        f"The data seems to move in steps, and not smoothly: a map describes it {gain:,.0f} bits "
        "better. Fit again with LaNoLemMap (--method map)."
    )
    return warning("map", text, bits=float(gain)) if gain > 2 * _CLEAR_GAIN else None


def _hidden_state(base: Scored, pool: Pool) -> Finding | None:
    states, task = base.structure.states, pool.task
    is_plain = states.count == len(states.prepared.noise) <= _MOST_COLUMNS and not len(
        states.hidden
    )
    # Beside several columns the trial is dear, and worth it only if the errors have a pattern.
    is_promising = states.count <= _SMALL or pool.best.sample.is_tempered
    if (
        not (is_plain and is_promising)
        or states.count < max(task.counts)
        or states.knowledge.system
        or not task.offer.polynomial
    ):
        return None
    counts = (states.count, states.count + 1)
    trial = Pool(
        replace(task, counts=counts, offer=Offer(), effort=task.effort.times(_TRIAL_EFFORT))
    )
    sample, start = Sample.of(task.prepared, _TRIAL_ROWS), replace(base, task=trial.task)
    (moved,) = attempt(
        "rows", lambda: [start if sample.is_whole else carried(start, sample, trial)]
    )
    if not isinstance(moved, Scored):
        return None
    trial.add(moved)
    search(trial, [move for move in MOVES if move.name in ("hidden state", "tempering")])
    plain = next(
        (each for each in trial.champions if each.structure.states.count == states.count), None
    )
    searched = _searched(pool)
    assert searched is not None
    gain = plain.behind(trial.best) - searched.behind(pool.best) if plain else 0.0
    text = (
        "Something that was not measured seems to take part: a hidden state describes the data "
        f'{gain:,.0f} bits better. Fit again with n_states="auto" (--states auto).'
    )
    return warning("hidden-state", text, bits=gain) if gain > 2 * _CLEAR_GAIN else None
