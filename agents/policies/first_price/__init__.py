"""Bidding where the winner pays its bid: in equilibrium, or by learning the landscape."""
