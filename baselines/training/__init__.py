"""Training, which alone needs torch. Not public: use `magswarm train`."""
