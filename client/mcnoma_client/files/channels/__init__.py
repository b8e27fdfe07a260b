"""The reader of channel files."""
