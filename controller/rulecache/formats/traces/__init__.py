"""Traces of packets or of named items, and the edge lists that say how such items depend on each other."""
