"""The use cases, shared by routes and tasks. Nothing here knows HTTP, and everything here may block."""
