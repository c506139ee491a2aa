"""The weak method for equations that have only a strong form, such as those of higher order."""
