"""Access lists: wildcard rules of which the earliest that matches wins."""
