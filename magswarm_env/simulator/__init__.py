"""The simulated plant: random scenarios, the integrator and sensor models. Not public."""
