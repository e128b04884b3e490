"""A policy as it is entered: finding it, telling it from others, and calling it so that episodes are independent."""
