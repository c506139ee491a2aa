"""Choosing exact features, and refining them."""
