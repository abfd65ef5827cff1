"""Makes one picture of a visible and a thermal one."""
