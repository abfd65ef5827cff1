# Snowfall: removes the flakes.
stages:
  - desnow
