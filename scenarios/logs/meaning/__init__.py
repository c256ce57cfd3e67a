"""From a table to bids: what its columns and rows mean."""
