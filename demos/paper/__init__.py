"""The experiments of the paper that introduced the weak random feature method."""
