"""Which other models can the data not rule out?"""
