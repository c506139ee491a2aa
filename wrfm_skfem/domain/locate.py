"""Finding the cell that holds a point."""
