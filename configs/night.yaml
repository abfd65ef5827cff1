# Dark scenes: lifts the detail in the shadows, then removes the noise that this brings up.
stages:
  - tone
  # Last, because the lifted image has the levels to hold what averaging finds.
  - denoise
