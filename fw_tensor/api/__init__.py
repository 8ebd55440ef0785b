"""The public functions. Each checks its arguments once, has its question planned and run, and wraps the result."""
