# The default: looks for rain, snow, haze, darkness and noise, and treats what it finds.
stages:
  - derain: {when: needed}
  - dehaze: {when: needed}
  - tone: {when: needed}
  - denoise: {when: needed}  # last, since the stages before it lift the noise too
