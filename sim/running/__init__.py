"""Running work on one core, many or a cluster, and storing it so that it can be resumed."""
