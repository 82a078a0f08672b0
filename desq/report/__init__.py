"""What a person looks at: the terminal report, JSON, CSV and the page."""
