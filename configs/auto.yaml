# The default: detects rain, snow, haze, darkness and noise, and treats what it finds.
stages:
  - desnow: {when: needed}  # removes rain as well
  - dehaze: {when: needed}
  - tone: {when: needed}
  # Last, since the stages before it lift the noise too.
  - denoise: {when: needed}
