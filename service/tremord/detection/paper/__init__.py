"""The `paper` preset: the asynchronous Subspace-CUSUM of Xie, Xie and Moustakides (arXiv 1901.08196)."""
