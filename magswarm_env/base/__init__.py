"""What all four packages share: input checks, files, progress bars, statistics and a user's code."""
