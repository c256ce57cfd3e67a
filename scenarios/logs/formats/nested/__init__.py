"""Logs of JSON objects, flat or nested, as tables."""
