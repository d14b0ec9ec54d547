"""A slow decoder of Hydrovault's archives in plain Python. README.md says how to run it.

It follows the format's documents step by step and shares no code with Hydrovault, so that the two
keep each other honest.
"""
