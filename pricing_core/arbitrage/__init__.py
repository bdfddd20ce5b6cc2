"""What the quotes allow, whatever the model."""
