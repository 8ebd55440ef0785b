"""Single-source methods: one search, and a file for each rule that picks the next vertex to scan."""
