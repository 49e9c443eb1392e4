# Everything real at once: PAM4 pulses on three modes of a moving fibre, behind a rough chip that is probed and tracked.
power_dbm: auto
target_ber: 2.4e-4
channel:
  kind: fibre
  length_km: 2
  groups: [1, 2]                 # LP01; LP11a, LP11b
  delays_ps_per_km: [0, 20, 20]
  crosstalk_db: -30
  dispersion_ps_per_nm_km: 20
drift: {coherence_time_ms: 10, smoothness_ms: 5, update_interval_ms: 50, steps: 10}
lasers: {kind: shared, rin_db_per_hz: -140}
modulation: {kind: pam4, extinction_db: 10}
waveform: {symbol_rate_gbd: 50, bandwidth: 0.5, chirp: 0.5, ffe_taps: 5}
receiver: {noise_pa_per_rthz: 18, bandwidth_ghz: 25, responsivity_a_per_w: 0.8}
threshold: optimal
compensation: optical_equalizer
processing: per_group            # a mesh for LP11, and none for LP01
mesh:
  layout: triangular
  splitter_error_rad: 0.02
  phase_error_rad: 0.05
  heater_crosstalk: 0.02
  heater_slope_error: 0.02
  range_rad: 12.57               # 4π
  settling_us: 10
controller: {gain_error_db: 0.3, gflops: 10}
setup: {kind: probing, settings: 12}
training_snr_db: 40
estimators: {kind: admm, iterations: 20}
tracking: {symbols_per_ms: 10000, pilots: true}
trials: 64
