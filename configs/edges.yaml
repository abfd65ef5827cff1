# White one-pixel lines on black. With `overlay: true` they are drawn over the image.
stages:
  - edges
