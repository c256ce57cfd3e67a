"""Playing the stages of a scenario under each of its mechanisms."""
