"""The front ends: Python functions, command line, report, dashboard and RL environments."""
