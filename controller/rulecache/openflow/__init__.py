"""The wire format and the state of each switch: events in, messages out, no sockets, no clock."""
