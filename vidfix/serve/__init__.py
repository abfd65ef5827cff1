"""Runs all of a site's cameras in one service.

camera ─▶ worker ─▶ supervised camera ─▶ feed ─▶ broadcast ─▶ viewers
          a process └──────────── the service's own process ────────────┘
          each

Workers decode, clean and record. The service encodes for viewers, so that their streams continue
whatever happens to a camera or its worker.
"""
