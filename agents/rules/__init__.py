"""Bidding rules of any shape: finding the best one exactly, or searching for a good one."""
