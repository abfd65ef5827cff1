# A start for your own file. docs/serve.md lists every key.
version: 1
listen: 0.0.0.0:8555
token: ${VIDFIX_TOKEN}
defaults: {config: auto, size: 720p, rate: 5}
cameras:
  gate:
    input: rtsp://viewer:${GATE_PASSWORD}@192.168.1.20/sub
