"""From a plan to finished blocks of rows, and from those to whoever wants them."""
