# A tracked precoder whose mesh settles at once: penalty against the feedback delay, on a Brownian and a smooth fibre.
snr_db: auto
compensation: optical_precoder
drift: {coherence_time_ms: 10, update_interval_ms: 20, steps: 100}
tracking: {symbols_per_ms: 55000}
cases:
  - tracking: {delay_ms: [0.0001, 0.001, 0.003, 0.01, 0.03]}
  - drift: {smoothness_ms: 5}
    tracking: {delay_ms: [0.001, 0.01, 0.1, 0.3, 1]}
trials: 16
target_ber: 1e-3
