# The setups of `chip` on a rougher one: its heaters warm each other and differ in slope, and its readings have gains.
snr_db: {start: 9.5, stop: 14, step: 0.5}
training_snr_db: 40
compensation: optical_equalizer
mesh:
  layout: triangular
  splitter_error_rad: 0.02
  phase_error_rad: 0.05
  heater_crosstalk: 0.02
  heater_slope_error: 0.02
  range_rad: 12.57  # 4π
controller: {gain_error_db: 0.3}
estimators: {kind: admm, iterations: 20}
setup:
  - training
  - {kind: probing, settings: [4, 6, 8, 12, 16, 32]}
  - {kind: self_configuration, passes: [0, 1, 2, 4]}
  - {kind: dithering, settings: [100, 200, 400, 1000]}
trials: 512
target_ber: 1e-3
