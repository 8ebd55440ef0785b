"""PyTorch tensors in and out of any back end, as custom operators."""
