"""The `jax` back end, and the bridges that make every back end a JAX citizen."""
