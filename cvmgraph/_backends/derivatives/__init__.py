"""Run the tangent or the adjoint of a plan: programs on any back end, and kernels between them."""
