"""Figures. Tables and matplotlib axes in; nothing here knows how a table was made."""
