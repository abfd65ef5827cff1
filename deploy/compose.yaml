# vidfix beside Frigate. docs/recorder.md says what goes into vidfix/, frigate/ and .env.
services:
  vidfix:
    build: {context: .., dockerfile: deploy/Dockerfile}
    restart: unless-stopped
    init: true
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 30s
    env_file: .env
    ports:
      - "8565:8555"  # the status page; Frigate's WebRTC has the host's 8555
    volumes:
      - ./vidfix:/config:ro  # a folder, since an editor replaces the file
      - kernels:/cache
      - recordings:/recordings
      - /etc/localtime:/etc/localtime:ro

  frigate:
    image: ghcr.io/blakeblackshear/frigate:stable
    restart: unless-stopped
    shm_size: 512mb
    stop_grace_period: 30s
    environment:
      FRIGATE_VIDFIX_TOKEN: ${VIDFIX_TOKEN:?set it in .env}
      FRIGATE_GATE_PASSWORD: ${GATE_PASSWORD:-}
    ports:
      - "8971:8971"
      - "8554:8554"
      - "8555:8555/tcp"
      - "8555:8555/udp"
    volumes:
      - ./frigate:/config
      - ./media:/media/frigate
      - /etc/localtime:/etc/localtime:ro
      - {type: tmpfs, target: /tmp/cache, tmpfs: {size: 1000000000}}

volumes:
  kernels:
  recordings:
