"""What the other columns say about the bids. Where they contradict the reading, ask."""
