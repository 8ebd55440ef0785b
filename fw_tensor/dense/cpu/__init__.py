"""The `cpu` back end: a register-tiled vector micro-kernel inside portable loops."""
