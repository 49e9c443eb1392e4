# Four ways to set one imperfect chip: the penalty against the number of mesh settings that each tries.
snr_db: {start: 9.5, stop: 14, step: 0.5}
training_snr_db: 40
compensation: optical_equalizer
mesh: {layout: triangular, splitter_error_rad: 0.02, phase_error_rad: 0.05}
estimators: {kind: admm, iterations: 20}
setup:
  - training
  - {kind: probing, settings: [4, 5, 6, 7, 8, 12, 16, 32]}
  - {kind: self_configuration, passes: [0, 1, 2, 4, 8]}
  - {kind: dithering, settings: [70, 100, 200, 400, 1000, 4000]}
trials: 512
target_ber: 1e-3
