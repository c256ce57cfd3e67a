"""What the studies return: tables, with their wording, figures and stored form."""
