"""Wrappers that change what a learner sees and does, and finding those that a trained model needs."""
