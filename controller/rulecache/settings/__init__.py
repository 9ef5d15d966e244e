"""Every option once (`options`), its parser (`values`), and where it may come from (`sources`)."""
