"""Tables and traffic for experiments. Nothing here needs root, a switch or a network."""
