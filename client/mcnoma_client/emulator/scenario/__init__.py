"""What to emulate: its keys and presets, and how they are loaded and checked."""
