"""Control laws, their gains, and the controller that joins a law to an allocator."""
