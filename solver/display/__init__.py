"""A solve as people see it: its progress, and its solution in words and in a figure."""
