# Tracking against retraining with a rough chip, heaters with a range of 4π and a controller of 10 Gflop/s.
snr_db: auto
training_snr_db: 40
compensation: optical_equalizer
estimators: {kind: admm, iterations: 20}
mesh:
  layout: triangular
  splitter_error_rad: 0.02
  phase_error_rad: 0.05
  heater_crosstalk: 0.02
  heater_slope_error: 0.02
  range_rad: 12.57
  settling_us: 10
controller: {gain_error_db: 0.3, gflops: 10}
drift: {coherence_time_ms: 10, smoothness_ms: 5, update_interval_ms: 50, steps: 50}
cases:
  - setup: [training, self_configuration]
    drift: {update_interval_ms: [0.1, 0.3, 1], steps: 8}
  - mesh: {calibrated: true}
    drift: {update_interval_ms: [0.1, 0.3, 1], steps: 8}
  - setup: [training, probing]
    tracking: {symbols_per_ms: [1000, 3000, 10000]}
trials: 64
target_ber: 1e-3
