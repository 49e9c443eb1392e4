# The chip of `rough_chip` on a fibre that moves while its heaters settle, and while its controller computes.
snr_db: {start: 9.5, stop: 16, step: 0.5}
training_snr_db: 40
compensation: optical_equalizer
mesh:
  layout: triangular
  splitter_error_rad: 0.02
  phase_error_rad: 0.05
  heater_crosstalk: 0.02
  heater_slope_error: 0.02
  range_rad: 12.57  # 4π
  settling_us: 10
controller:
  gain_error_db: 0.3
  gflops: [10, 1000]
drift:
  coherence_time_ms: [30, 100, 300, 1000, 3000, 10000]
  update_interval_ms: 0  # the link as the setup leaves it
estimators: {kind: admm, iterations: 20}
setup:
  - probing
  - self_configuration
  - {kind: dithering, settings: 200, anneal: false, gain: 0.7, label: steady dithering}
trials: 128
target_ber: 1e-3
