"""What the process may use: threads, memory, files, profiles and compiled code."""
