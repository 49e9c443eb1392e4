# Tracking against retraining with 10 µs heaters, on a Brownian and a smooth fibre: penalty against cost.
snr_db: auto
compensation: optical_equalizer
mesh: {settling_us: 10}
drift: {coherence_time_ms: 10, update_interval_ms: 50, steps: 100}
cases:
  - drift: {update_interval_ms: [0.01, 0.03, 0.1], steps: 8}
  - drift: {smoothness_ms: 5, update_interval_ms: [0.03, 0.1, 0.3, 1], steps: 8}
  - tracking: {symbols_per_ms: [1000, 3000, 10000, 30000]}
  - drift: {smoothness_ms: 5}
    tracking: {symbols_per_ms: [300, 1000, 3000, 10000]}
trials: 64
target_ber: 1e-3
