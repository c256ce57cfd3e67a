"""How a bidder turns values into bids: by a fixed rule, adaptively, or by learning."""
