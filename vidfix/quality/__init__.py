"""Scores image quality. Every score takes 8-bit BGR images; `catalogue` names them."""
