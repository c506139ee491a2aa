"""The paper's two neural baselines, PINN and WAN. They need PyTorch: the `baselines` extra."""
