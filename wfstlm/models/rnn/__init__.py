"""An LSTM with a class-factored output: trained by torch, run by numpy and kernels."""
