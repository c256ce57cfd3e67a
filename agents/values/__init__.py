"""What an item is worth to a bidder: the distributions, and drawing from them."""
