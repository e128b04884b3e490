"""What `kalman` and `mpc` are made of: one filter, one allocator, and a law for each. See docs/kalman.md."""
