"""Routing tables and their updates, as routers, daemons and spreadsheets write them."""
