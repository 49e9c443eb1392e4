snr_db: 10
modes: 3
training: {length: 60}
trials: 4
cases:
  - estimators: [admm, perfect, unitary_ml]
    compensation: [digital_precoder, optical_equalizer]
    channel: {mdl_db: [0, 2]}
  - {modes: 11, training: {length: 220}, estimators: maximum_likelihood}
  - {shot_noise: 0.5, training_snr_db: 14, threshold: optimal, modulation: pam4}
  - {compensation: optical_precoder, mesh: {phase_bits: 6}}
  - drift: {coherence_time_ms: 10, update_interval_ms: [0, 0.1]}
  - {drift: {coherence_time_ms: 10, update_interval_ms: 0.5}, tracking: {symbols_per_ms: 1000}}
  - {estimators: {kind: ridge, weight: 2}, channel: weak_coupling, compensation: matched}
