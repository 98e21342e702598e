"""The derivatives of a plan, forward (its tangent) and backward (its adjoint), as programs."""
