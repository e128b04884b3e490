"""Results as static pages, and as tables for papers."""
