# Fog, haze and smog: brings out far things, and leaves near ones and the sky as they are.
stages:
  - dehaze
