"""Makes one image of a visible and a thermal one."""
