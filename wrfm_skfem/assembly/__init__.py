"""The rows of the weak method: volume, facets, test norm and balance."""
