"""From one matrix to a certified factorization."""
