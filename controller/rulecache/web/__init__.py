"""The controller's HTTP server, and the client that the commands use to reach it."""
