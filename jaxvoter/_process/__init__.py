"""What is being run: models, starts and options, and the `Process` that checks and holds them."""
