"""What the strong and the ultraweak method share: a grid of boxes, and rows at points."""
