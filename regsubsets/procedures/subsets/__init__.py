"""Which subsets are the best?"""
