"""One table out of many files, or out of a sample of a log too large to hold."""
