"""Proves that the flows in a switch forward as the full table does, or finds a packet they do not."""
