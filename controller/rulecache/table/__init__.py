"""Matches, rules, lookup and dependencies. No I/O, and nothing of OpenFlow's wire format."""
