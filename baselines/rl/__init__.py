"""Learned agents: their levels of action, their features and their training."""
