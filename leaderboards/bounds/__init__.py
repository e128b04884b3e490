"""The bounds beside the sampled one: the contraction bound and the predicted bound, with what they are made from."""
