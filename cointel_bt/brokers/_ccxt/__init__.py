"""The ccxt adapter."""
