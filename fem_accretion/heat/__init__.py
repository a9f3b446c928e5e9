"""Temperature: its conduction through the live body, and what new material brings."""
