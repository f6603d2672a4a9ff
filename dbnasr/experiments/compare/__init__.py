"""A whole experiment: from recordings and topologies to a table, a report and a verdict on each system."""
