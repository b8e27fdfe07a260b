"""What a release promised, and the checks that it still holds."""
