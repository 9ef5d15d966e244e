"""BGP tables and updates: MRT files, and the text that bgpdump makes of them."""
