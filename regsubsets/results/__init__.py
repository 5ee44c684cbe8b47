"""What all Results classes share: their base class, and the file format."""
