"""The `fw-tensor` command, a subcommand a file."""
