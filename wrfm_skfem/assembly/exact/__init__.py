"""The rows of subdomains whose features solve the equation."""
