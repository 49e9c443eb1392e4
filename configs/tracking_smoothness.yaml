# What the tracked penalty of `tracking` owes to the fibre's smoothness, and to the tracker's being told it.
snr_db: auto
compensation: optical_equalizer
mesh: {settling_us: 10}
drift: {coherence_time_ms: 10, smoothness_ms: 5, update_interval_ms: 50, steps: 100}
tracking: {symbols_per_ms: 1000}
cases:
  - drift: {smoothness_ms: [0.5, 5]}
  - tracking: {assumed_smoothness_ms: [0, 0.5]}
trials: 64
target_ber: 1e-3
