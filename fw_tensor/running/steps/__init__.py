"""What turns a method's rows into those that were asked for. Each step takes a block and returns one."""
