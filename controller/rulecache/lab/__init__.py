"""Open vSwitch, Mininet and the controller, started privately for demos, tests and benchmarks."""
