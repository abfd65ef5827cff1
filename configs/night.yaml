# Dark scenes: lifts what the shadows hold, then removes the noise that this brings up.
stages:
  - tone
  # Last, because the lifted picture has the levels to hold what averaging finds.
  - denoise
