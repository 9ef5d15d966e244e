"""Misses at software-switch speed, as in CacheFlow (Katta, Alipourfard, Rexford and Walker, SOSR 2016).

The caching switch tags a miss with its ingress port and sends it out of a spill port. An Open vSwitch that
holds the full table rewrites it, changes the tag to the egress port and sends it back.

Always: misses go to a software switch only while it holds a whole table, no older than the last acknowledged
change. At all other times they fall to the table-miss entry, and so to the controller.
This package is of one layer with `openflow`.
"""
