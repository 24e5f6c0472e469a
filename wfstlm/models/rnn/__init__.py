"""A recurrent network with a class-factored output, trained by torch and run by kernels."""
