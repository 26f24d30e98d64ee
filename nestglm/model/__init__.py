"""Links, curves, families and the mixture, in `autograd.numpy`."""
