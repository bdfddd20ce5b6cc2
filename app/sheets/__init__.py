"""What the service writes for spreadsheets: answers as CSV, and templates to fill in."""
