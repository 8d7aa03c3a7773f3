"""From UFL to a quadratic functional that is affine in the decisions."""
