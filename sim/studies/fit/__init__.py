"""Choosing a reserve from a log of real bids. docs/own-log.md explains the method."""
