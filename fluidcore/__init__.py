"""The compiled kernels of pyfluid. Only ``api.pxd``, for other Cython packages, is public."""

__all__: list[str] = []
