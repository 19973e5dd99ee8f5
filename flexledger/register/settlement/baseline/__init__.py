"""Baselines (BAS-1, BAS-2), a method a file. A released method never changes: a change is a new version."""

from flexledger.register.settlement.baseline.days import LOOK_BACK_DAYS
from flexledger.register.settlement.baseline.estimate import Estimate, History, Window
from flexledger.register.settlement.baseline.historic import historic_mean
from flexledger.register.settlement.baseline.methods import Baselines
from flexledger.register.settlement.baseline.terms import BaselineTerms

__all__ = [
    "LOOK_BACK_DAYS",
    "BaselineTerms",
    "Baselines",
    "Estimate",
    "History",
    "Window",
    "historic_mean",
]
