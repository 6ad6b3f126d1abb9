"""The portfolio rule that weighs each kind of move by what such moves did before."""
