"""Training agents with Stable-Baselines3. It needs the `learn` extra."""
