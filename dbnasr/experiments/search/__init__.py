"""Learning a topology's edges from data, by a greedy search that is judged on held-out speakers."""
