"""The paper's ultraweak method and the strong method, on a grid of boxes."""
