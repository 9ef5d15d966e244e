"""A running controller: its tables, their changes and journal, and the explanations of what it does."""
