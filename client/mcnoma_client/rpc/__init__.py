"""Calling a server: clients, streams and their connections."""
