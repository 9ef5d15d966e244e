"""Elastic caching: each step costs rent for what is cached, and each eviction the entry's weight.

Gupta, Krishnaswamy, Kumar and Panigrahi, "Elastic Caching". A step is one request to an entry, and an
entry's phase lasts from one request to it until the next.
"""
