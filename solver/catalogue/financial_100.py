"""The financial model as Han, Jentzen and E's Deep BSDE sets it: 100 assets, strikes 120 and 150."""

from functools import partial

from . import financial

REFERENCE_NOTE = financial.REFERENCE_NOTE

make = partial(financial.make, dim=100, low_strike=120.0, high_strike=150.0)
reference = partial(financial.reference, dim=100, low_strike=120.0, high_strike=150.0)
reference_accuracy = partial(financial.reference_accuracy, dim=100)
