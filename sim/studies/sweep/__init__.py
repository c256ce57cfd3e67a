"""Doing any study of a scenario for each of its variants, as one run with one result."""
