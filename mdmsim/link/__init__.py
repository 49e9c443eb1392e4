"""The physics of the link, in three layers. Imports point down this list.

- `pipeline` says what a config means: which stages go together, and which random draws they share.
- `control` holds the controllers. They take readings and give settings, and never hold the true fibre or chip.
- `transmitter`, `channel`, `compensation` and `receiver` are the parts. Each takes arrays, a generator and its own
  parameters.

Start reading at `pipeline/run.py`.
"""
