"""Following a Linux routing table, so that a routing daemon's routes become the rule table.

`records`, `rib`, `resolver` and `mirror` are pure. `messages` is the codec, `netlink` has the sockets,
and `follower` joins them to the table in service.
"""
