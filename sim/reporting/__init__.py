"""What every result shares: tables, intervals, wording, plot style, report and stored form."""
