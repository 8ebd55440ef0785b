"""From a checked question to a plan: which method runs, on which network, and why."""
