"""One round of one descent of the default's descents, with a branch for each thing that can happen.

Each gets the descent before the round, what the objective answered, and the best point of all. It
returns the descent's best point, its memory and its next trial. The last two are None if it ends.
"""
