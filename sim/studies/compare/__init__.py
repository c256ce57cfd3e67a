"""Mechanisms under strategic play: best responses, regrets and equilibria in uniform factors."""

from rcpsim.sim.studies.compare.study import compare_study

__all__ = ["compare_study"]
