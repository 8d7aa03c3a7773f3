"""The functionals that come with bounds: kernels, ODEs and PDEs."""
