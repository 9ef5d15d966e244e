"""The demo: traffic sent through a lab network, and every packet checked against the full table."""
