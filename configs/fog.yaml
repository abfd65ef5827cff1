# Fog, haze and smog: removes the veil, more where it is thicker.
stages:
  - dehaze: {patchiness: 0.15}
