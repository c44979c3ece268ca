"""Every number that can change which model is best. Costs are in bits.

The catalogues hold the rest: the odds of each shape in `formulas/families.py`, and of each named
law in `formulas/laws.toml`. `python -m benchmarks ablation` shows what each prior gains.
"""

from dataclasses import dataclass
from math import log

DEVIANCE_PER_BIT = 2 * log(2)
"""A fit works in deviance, which is −2 ln(probability), and so in the units of χ²."""


@dataclass(frozen=True)
class Priors:
    """What is believed before the data is seen."""

    # Naming a monomial. These were set on the study's 71 systems, with other seeds than its own.
    degree: tuple[float, ...] = (3.32, -0.38, 0.74, 3.64, 6.64)
    """For a term of degree 0 to 4: −log₂ of how many an equation is expected to have."""
    degree_in_transients: tuple[float, ...] = (1.0, -0.38, 1.0, 4.64, 7.97)
    """The same for maps, and for growth, decay or falling. Those more often have a constant."""
    repeated_factor: float = 1.32
    """How much dearer x² is than x y."""
    holds_its_state: float = 1.58
    """The most that it costs to say that a nonlinear term holds the state of its equation."""
    symmetry: float = 1.0
    """For saying that the equations stay the same when some states change sign."""
    absent_terms: float = 2.2
    """For saying that an equation has no more terms."""
    added_term: float = 2.9
    """For a term that a stated equation lacks, besides its name."""

    # Naming a shape, besides its odds in the catalogue.
    shaped_term: float = 0.72
    """For its equation, and once more if it is multiplied by a variable."""
    listed_shape: float = 1.44
    """In place of those odds, for a shape that the user listed."""

    # Naming a kind of model.
    no_law: float = 3.17
    """For a model that is none of the named laws that suit the data."""
    amended_law: float = 4.3
    """For a law with more terms."""
    second_order: float = 6.5
    """For saying that a lone column's velocity is a state."""
    hidden_state: float = 9.4
    """For each state that neither a column nor a formula defines. Its scale is fitted for free."""
    random_effect: float = 2.2
    """For each parameter that differs by run, unless the user said so."""

    # Naming the observation model.
    noise_law: float = 8.7
    """For a column whose noise is not constant and Gaussian, with the one number that it takes."""
    outliers: float = 5.8
    """For a column that has any. Each then costs its place and its value."""
    jumps: float = 5.8
    """For a record that has any. Each then costs its place and the state after it."""
    correlation: float = 4.3
    """For a column whose errors are an autoregression."""
    interpolation: float = 4.3
    """For inputs that run otherwise than their samples suggest."""

    # The noise levels, for each doubling of a variance.
    process_noise: float = 0.25
    """Above its floor. Of two models that fit alike, the plain differential equation wins."""
    precision: float = 0.5
    """Of a column's precision. A few rows would often prefer no measurement noise at all."""

    # Widths, which turn the precision of a fitted number into bits.
    product_width: float = 2.0
    """A rate's prior makes its term as large as the derivative, or a product this many times so."""
    parameter_width: float = 2.0
    """Of a formula's parameter about the size that its units suggest, in factors of e."""
    first_state_width: tuple[float, float] = (2.0, 5.0)
    """Of a run's first state, in spreads of that state: in a cycling record, and in a transient."""
