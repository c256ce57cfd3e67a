"""Policies that learn which factor of their value to bid."""
