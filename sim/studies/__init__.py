"""The studies. Each turns a scenario or a log into a result, through a Runner."""
