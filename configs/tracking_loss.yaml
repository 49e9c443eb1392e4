# 3 dB of mode-dependent loss: a still fibre with plain and with phased data, and a smooth one tracked on data or pilots.
snr_db: [11, 11.25, 11.5, 11.75, 12]
compensation: optical_precoder
estimators: perfect
channel: {mdl_db: 3}
cases:
  - lasers: [shared, separate]
  - drift: {coherence_time_ms: 10, smoothness_ms: 5, update_interval_ms: 10, steps: 10}
    tracking: {symbols_per_ms: 10000, pilots: [false, true]}
trials: 256
target_ber: 1e-3
