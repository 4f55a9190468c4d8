"""Everything that writes records.

Start with `sink`, which has the `Sink` protocol and `open_sink`. That opens one of the `writers` (a
pipe, a resumable file or Parquet) or the terminal's `live_table`. `background` moves any sink's
writing to a thread. `encode` turns records and ticks into bytes, using `jsonl` for JSON.
"""
