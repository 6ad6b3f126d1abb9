"""How do strategies fare on many simulated paths?"""
