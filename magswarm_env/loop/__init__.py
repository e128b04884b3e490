"""All that stands between a policy and a plant: limits, delay, estimator, observation, reward, endings.

It is written once, over a batch of lanes, so that no two plants can differ in it. Not public.
"""
