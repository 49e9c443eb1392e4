snr_db: 10
modes: 2
training: {length: 40}
trials: 3
cases:
  - estimators: [{kind: admm, iterations: [2, 5, converged]}, perfect]
  - {compensation: optical_equalizer, setup: {kind: probing, settings: 6}, mesh: {splitter_error_rad: 0.02}}
  - compensation: optical_precoder
    setup: [training, dithering]
    mesh: {settling_us: 10}
    drift: {coherence_time_ms: 1000, update_interval_ms: 0.09, steps: 3}
  - {drift: {coherence_time_ms: 10, update_interval_ms: 0.2, steps: 4}, tracking: {symbols_per_ms: 1000}}
  - channel: {kind: fibre, length_km: 1, delays_ps_per_km: [0, 20]}
    waveform: {symbol_rate_gbd: 10}
