# The chip of `rough_chip` with ever larger phase errors, up to a raw chip that was never calibrated.
snr_db: {start: 9.5, stop: 14, step: 0.5}
training_snr_db: 40
compensation: optical_equalizer
mesh:
  layout: triangular
  splitter_error_rad: 0.02
  phase_error_rad: [0.05, 0.1, 0.2, 0.3, 0.5, 1, 3]  # at 3 they may be anything
  heater_crosstalk: 0.02
  heater_slope_error: 0.02
  range_rad: 12.57  # 4π
controller: {gain_error_db: 0.3}
estimators: {kind: admm, iterations: 20}
setup:
  - {kind: probing, settings: 12}
  - self_configuration
  - {kind: dithering, settings: 400}
trials: 256
target_ber: 1e-3
