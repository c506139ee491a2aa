"""The paper's weak random feature method as printed: its section 3."""
