"""What all readers share: a file's bytes and lines, its values, its limits, and what to say of its faults."""
