"""The truth: layout, propagation, fading and interference. No station may look at it."""
