"""Small dense kernels shared by solvers and filters."""
