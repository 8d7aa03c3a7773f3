"""The entry points, and the order in which they try the two methods."""
