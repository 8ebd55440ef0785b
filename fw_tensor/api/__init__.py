"""The front door: validate once, plan, run, and wrap the result."""
