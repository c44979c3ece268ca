"""A fitted model, its summaries and its stored form."""

import lanolem

# The first release's pickles name this module.
__getattr__ = lanolem._released_class
