"""The subcommands of this package, and what they print."""
