"""What is special to equations in strong form, of any order and with general conditions."""
