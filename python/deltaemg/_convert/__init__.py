"""From what users pass to what the library takes, and back."""
