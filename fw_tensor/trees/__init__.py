"""Shortest-path trees: read off distances, made exact, and summed over."""
