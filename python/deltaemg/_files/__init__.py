"""Users' files: the readers, and the formats that they leave to Python's libraries."""
