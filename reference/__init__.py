"""Models with known answers, and checks that share no code with mmeq. Both tests and benchmarks use them."""
