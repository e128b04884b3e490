"""The controller stack: readings ► estimator ► reference ► law ► allocator ► action. See docs/controllers.md."""
