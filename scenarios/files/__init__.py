"""Scenario files: reading, writing, and the user's plug-ins."""
