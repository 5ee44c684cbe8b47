"""How names, numbers and symbols are written, in any format."""
