# The four core stages in a row, with the edges drawn over the image.
stages:
  - derain
  - contrast
  - denoise: {method: sigma}
  - edges: {overlay: true}
