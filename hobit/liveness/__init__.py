"""Signs of life from the workers, and notes of work that hung."""
