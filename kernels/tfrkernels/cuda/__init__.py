"""The CUDA backend: hand-written kernels and cuFFT, through CuPy."""

from tfrkernels.cuda.backend import CudaBackend

__all__ = ["CudaBackend"]
