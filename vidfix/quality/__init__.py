"""Quality scores. All take 8-bit BGR pictures; `catalogue` names them."""
