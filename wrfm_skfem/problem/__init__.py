"""Terms, data, forms and equations, turned into coefficients."""
