"""The standard random feature method: section 2 of the paper."""
