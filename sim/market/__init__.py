"""The Mesa model, its collectors and streams, and playing it to its end."""
