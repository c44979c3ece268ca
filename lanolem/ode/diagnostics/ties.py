"""Rivals that the data cannot tell from the chosen model, and the experiment that would."""

from collections.abc import Iterator

import numpy as np

from lanolem.common.arrays import Floats
from lanolem.common.findings import Finding, warning
from lanolem.common.wording import counted, joined
from lanolem.formulas import tree
from lanolem.formulas.printing import Text, format_number, quote
from lanolem.formulas.system import System
from lanolem.formulas.tape import Recorder, values_at
from lanolem.model.ranking import rivals
from lanolem.model.result import Candidate, Result
from lanolem.model.terms import outline
from lanolem.ode.scored import Scored
from lanolem.ode.search.choice import Choice

# A rival is too close within this many bits, if it only adds terms, only drops some, or swaps them.
_ADD_BITS, _DROP_BITS, _SWAP_BITS = 1.5, 3.3, 4.0
# Experiments are looked for this share of the data's range beyond it, on each side.
_REACH, _TRIED = 0.5, 512
_MOST_TIES = 3
_MUCH = 0.2  # of a coefficient
_SAME = 0.03  # of the rates' size: rivals that differ by less out there are one model


def tie(choice: Choice, result: Result) -> Iterator[Finding]:
    """A warning about the nearest rival that matters, and so for other equations in doubt."""
    told: list[set[int]] = []
    for rival in rivals(result):
        extra = rival.mdl - result.mdl
        if extra >= _SWAP_BITS or len(told) == _MOST_TIES:
            return
        changed = _changed_equations(rival, result)
        if extra < 0 or any(changed & each for each in told):  # max_terms ruled out the first kind
            continue
        describe = _other_states if rival.rates is None else _other_terms
        if text := describe(choice.final, result, rival, extra):
            states = choice.final.structure.states
            is_brief = states.prepared.turns < 1 and states.count > 2
            text = (
                "The record is too short to be sure of the terms. " * (is_brief and not told) + text
            )
            yield warning("tie", text, bits=extra, law=rival.law, is_brief=is_brief)
            told.append(changed)


def _changed_equations(rival: Candidate, result: Result) -> set[int]:
    """Those in which a rival has other terms. A law, or other states, change them all."""
    if rival.rates is None or rival.law or result.law:
        return set(range(len(result.state_names)))
    chosen = _terms(result.model.expansion.terms, result.model.rates)
    return {i for i, _ in chosen.keys() ^ _terms(rival.terms_beside(result.model), rival.rates)}


def _other_states(final: Scored, result: Result, rival: Candidate, extra: float) -> str | None:
    if extra >= _DROP_BITS or not (rival.law or result.law):
        return None
    other = rival.law or f"one with {counted(int(rival.settings['n_states']), 'state')}"
    return (
        f"The data cannot tell this model from {other}, which takes only {extra:.1f} more bits. "
        "Record for longer, or measure another state."
    )


def _other_terms(final: Scored, result: Result, rival: Candidate, extra: float) -> str | None:
    model, states = result.model, final.structure.states
    assert rival.rates is not None
    text, chosen = Text(states.knowledge.names), _terms(model.expansion.terms, model.rates)
    theirs = _terms(rival.terms_beside(model), rival.rates)
    lacking, added = (
        [f"{text.left(i)}[{text(a[i, key])}]" for i, key in a if (i, key) not in b]
        for a, b in ((chosen, theirs), (theirs, chosen))
    )
    if lacking and added:  # A change of the hidden variables gives other terms and the same fit.
        margin = 0.0 if len(states.unnamed) else _SWAP_BITS
    else:
        margin = _DROP_BITS if lacking or _takes_over(rival, result) else _ADD_BITS
    if extra >= margin or (advice := _experiment(final, result, rival)) is None:
        return None
    if rival.law and rival.law != result.law:
        other = rival.law
    elif result.law and lacking and added:
        other = f"the model {'; '.join(text.equations(rival.terms_beside(model), rival.rates))}"
    else:
        changes = (("without", lacking), ("with", added))
        other = "a model " + ", and ".join(f"{w} {joined(terms)}" for w, terms in changes if terms)
    return (
        f"Some terms cannot be told apart on this record: {other} takes only {extra:.1f} more "
        f"bits. {advice}"
    )


def _terms(
    terms: tuple[tree.Formula, ...], rates: Floats
) -> dict[tuple[int, tree.Formula], tree.Formula]:
    return {(i, outline(terms[j])): terms[j] for i, j in np.argwhere(rates).tolist()}


def _takes_over(rival: Candidate, result: Result) -> bool:
    """Whether the terms that a rival adds do much of the work of one that is there."""
    model = result.model
    if rival.rates is None or rival.terms_beside(model) != model.expansion.terms:
        return False
    present = model.rates != 0
    return bool((np.abs(rival.rates[present] / model.rates[present] - 1) > _MUCH).any())


def _experiment(final: Scored, result: Result, rival: Candidate) -> str | None:
    """Where the two models differ most, as advice; None if they are alike everywhere."""
    model, states, record = result.model, final.structure.states, final.problem.record
    assert rival.rates is not None
    k, names = states.count, states.knowledge.names
    seen = np.vstack(
        [
            final.fit.states[:k] * states.scale[:k, None],
            record.inputs * states.prepared.input_scale[:, None],
        ]
    )
    low, high = seen.min(axis=1), seen.max(axis=1)
    reach = _REACH * np.where(high > low, high - low, np.abs(high))
    floor = np.where(
        low > -0.05 * high, np.maximum(low - reach, 0.02 * high), low - reach
    )  # an amount stays one
    shares = np.random.default_rng(0).choice(np.linspace(0, 1, 5), (len(seen), _TRIED))
    points = floor[:, None] + shares * (high + reach - floor)[:, None]
    both = [
        (model.expansion.terms, model.rates),
        (rival.terms_beside(model), rival.rates),
    ]
    sums = [
        tree.add(*(terms[j] * float(row[j]) for j in np.flatnonzero(row).tolist()))
        for terms, rates in both
        for row in rates
    ]
    delays = System(tuple(sums), len(names.inputs)).delays
    recorder = Recorder(
        [*System(tuple(sums[:k]), len(names.inputs)).variables[: len(seen) + 1], *delays], 0
    )
    times, late = np.resize(record.times, _TRIED), points[[k + symbol.index for symbol in delays]]
    nodes = recorder.nodes(sums)
    rates = values_at(recorder.tape(), np.vstack([points, times, late]), np.zeros(0), nodes)
    size = (final.problem.speed * states.scale)[:k, None] / states.prepared.time_unit
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(np.abs(rates[:k] - rates[k:]), posinf=0.0)
        apart = (gaps / size).max(axis=0)
    if not (gaps > _SAME * np.maximum(size, np.abs(rates[:k]))).any():
        return None
    point, changed = points[:, np.argmax(apart)], _matters(sums, k, rival, result)
    places = [
        f"{quote(name)} = {format_number(value, 2)}"
        for name, value in zip((*names.states, *names.inputs), point, strict=True)
    ]
    measured = range(len(states.anchors))  # Nobody can set a state that they cannot see.
    start = joined([places[i] for i in measured if i in changed] or places[: len(measured)])
    if not start:
        return "Record for longer, or add runs under other conditions."
    driven = [places[i] for i in range(k, len(seen)) if i in changed]
    start += f", with {joined(driven)}" if driven else ""
    return f"They differ most in a run that starts from {start}: that is the experiment to do next."


def _matters(sums: list[tree.Formula], k: int, rival: Candidate, result: Result) -> set[int]:
    """The states and inputs in the equations that have other terms."""
    changed = _changed_equations(rival, result)
    symbols = frozenset().union(*(sums[i].symbols | sums[k + i].symbols for i in changed))
    return {
        s.index + k * (s.op != "state") for s in symbols if s.op in ("state", "input", "delayed")
    }
