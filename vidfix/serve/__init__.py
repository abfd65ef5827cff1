"""All of a site's cameras in one service.

camera ─▶ worker ─▶ supervised camera ─▶ feed ─▶ broadcast ─▶ viewers
          a process └──────────── the service's own process ────────────┘
          each

Workers decode, clean and record. The service encodes for viewers, so that their streams run on
through whatever happens to a camera or its worker.
"""
