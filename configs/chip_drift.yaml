# The chip of `chip`, with heaters that settle in 10 µs, on a fibre that moves while it is being set.
snr_db: {start: 9.5, stop: 16, step: 0.5}
training_snr_db: 40
compensation: optical_equalizer
mesh: {layout: triangular, splitter_error_rad: 0.02, phase_error_rad: 0.05, settling_us: 10}
drift:
  coherence_time_ms: [3, 10, 30, 100, 300, 1000, 3000, 10000]
  update_interval_ms: 0  # the link as the setup leaves it
estimators: {kind: admm, iterations: 20}
setup:
  - training
  - probing
  - self_configuration
  - {kind: dithering, settings: 200}
  - {kind: dithering, settings: 200, anneal: false, gain: 0.7, label: steady dithering}
trials: 256
target_ber: 1e-3
