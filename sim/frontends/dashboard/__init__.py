"""A live view of one market, on Mesa's SolaraViz."""
