"""Training by embedded Baum-Welch. `schedule.py` lists the steps, and is the place to start reading."""
