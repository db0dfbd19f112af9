"""What a program's own simulations show about its samplers."""
