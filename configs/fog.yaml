# Fog, haze and smog: brings out distant objects, and leaves near ones and the sky as they are.
stages:
  - dehaze
