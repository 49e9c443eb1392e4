# Written by mdmsim, with all defaults filled in. Running it gives the same tables.
snr_db: [9.0, 12.0]
seed: 0
modes: 2
compensation: optical_precoder
processing: full
shot_noise: 0.0
target_ber: [0.001, 0.0001]
channel: {kind: haar, groups: null, crosstalk_db: null, mdl_db: 0.0}
training: {kind: gaussian, length: 40, length_per_mode: null}
estimators:
- {kind: admm, iterations: 5, lambda: 10.0, rho: null, rho_scale: 0.2}
modulation: {kind: ook, extinction_db: .inf}
mesh: {phase_error_rad: 0.0, phase_bits: null}
drift:
  coherence_time_ms: 2000.0
  update_interval_ms: [0, 1]
  steps: 8
refinement: {kind: none}
tally:
- {kind: analytic, patterns: 1024}
- {kind: counted, symbols: 1000}
trials: {precision: 0.02, min: 32, max: 600}
