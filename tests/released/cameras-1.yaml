version: 1
listen: 0.0.0.0:8565
token: ${VIDFIX_TOKEN}
max_viewers: 4
defaults: {config: snow, size: 720p, rate: 5, crf: 25, preset: ultrafast}
cameras:
  gate:
    input: rtsps://viewer:${GATE_PASSWORD}@127.0.0.1/sub
    transport: tcp
    verify_tls: true
    ca_file: cameras-1.yaml
    stage: edges
    set: [desnow.largest=8]
    rate:
    no_audio: true
    side_by_side: true
    threads: 1
  yard:
    input: yard.mjpeg
    fps: 10
    track: 1
    config: [{tone: {method: negative}}]
    output: "%Y-%m-%d/%H%M%S.mkv"
    segment: "10:00"
    metrics: true
    codec: hevc
    lossless: false
    hardware: auto
mqtt:
  host: 127.0.0.1
  port: 8884
  username: vidfix
  password: $${literal}
  tls: true
  ca_file: cameras-1.yaml
  topic: site/vidfix
  discovery_prefix: house
