"""The bridge to machine code: compilation, instruction sets and vector operations."""
