"""What a fit shows its user: the graph, the tables and the checks."""
