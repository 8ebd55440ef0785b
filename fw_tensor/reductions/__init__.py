"""Each of these turns a question into a plainer one, and turns the answer back. Zones, turns and places are views."""
