# A fibre with a coherence time of 10 ms: penalty against cost, for retraining and for tracking on phased data.
snr_db: auto
compensation: [optical_precoder, optical_equalizer]
drift: {coherence_time_ms: 10}
cases:
  - drift: {update_interval_ms: [0.003, 0.01, 0.03, 0.1]}
  - drift: {update_interval_ms: 100, steps: 100}  # ten coherence times after one training
    tracking: {symbols_per_ms: [1000, 3000, 10000, 55000, 100000]}
trials: 64
target_ber: 1e-3
