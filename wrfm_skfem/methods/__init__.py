"""One module per method, each turning a problem and spaces into blocks."""
