"""Reading MPS and LP files: decode the text, check it strictly, and build the arrays."""
