"""What happens to a task before a method sees it, and to its rows afterwards. Each step stands alone."""
