"""Paths under the equation as linearised around a surrogate."""
