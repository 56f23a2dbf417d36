"""Truths by explicit steps in one variable, for equations with dates, an obstacle or walls."""
