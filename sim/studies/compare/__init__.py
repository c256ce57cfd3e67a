"""Mechanisms under strategic play: best responses, regrets and equilibria."""
