"""Makes an OpenFlow switch with a small table behave like one that holds every rule.

The supported interfaces are the `rulecache` command, the HTTP API, `rulecache.app` for ryu-manager and
the names that `rulecache.policies` exports. Everything else is internal.
"""
