"""Which settings would have been chosen, walking forward?"""
