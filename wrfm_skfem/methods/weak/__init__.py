"""The default method: weak rows per subdomain, joined by flux and jump rows."""
