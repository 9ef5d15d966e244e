"""Offline yardsticks for the elastic model."""
