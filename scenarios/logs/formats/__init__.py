"""From a file of any format to one kind of table. Nothing here knows what a bid is."""
