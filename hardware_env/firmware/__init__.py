"""What runs on a board: copy the other four files to it. The host imports `device` and `carriers` too."""
