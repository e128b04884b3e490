"""What the envs have in common toward Gymnasium: their core, registration, `info` and wrappers."""
