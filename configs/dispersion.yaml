# Modal dispersion: penalty against length at three symbol rates, with 4.27 ps of rms delay spread per km.
snr_db: auto
compensation: optical_precoder
channel: {kind: fibre, sections: 16, delays_ps_per_km: [0, 10, 20, 30, 40, 50]}
estimators: [perfect, admm]
cases:
  - {waveform: {symbol_rate_gbd: 10}, channel: {length_km: [0.5, 1, 1.5, 2, 2.5, 3, 3.5]}}
  - {waveform: {symbol_rate_gbd: 25}, channel: {length_km: [0.2, 0.4, 0.6, 0.8, 1, 1.2, 1.4]}}
  - {waveform: {symbol_rate_gbd: 50}, channel: {length_km: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]}}
target_ber: 1e-3
