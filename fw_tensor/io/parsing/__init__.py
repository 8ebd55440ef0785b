"""From text to rows, cells, numbers and labels."""
