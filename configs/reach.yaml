# How far, at what power? PAM4 at 50 GBd on six modes of a graded-index fibre, with and without an equalizer.
power_dbm: auto
target_ber: 2.4e-4
channel:
  kind: fibre
  groups: [1, 2, 3]                         # LP01; LP11a, LP11b; LP21a, LP21b, LP02
  # Published: under 40 ps/km from first to last (Mori et al., J. Lightwave Technol. 32, 2468). The rest is assumed.
  delays_ps_per_km: [0, 20, 20, 38, 38, 40]
  crosstalk_db: -30                         # assumed
  dispersion_ps_per_nm_km: 20               # assumed, at 1,550 nm
modulation: {kind: pam4, extinction_db: 10}      # the extinction is assumed
waveform: {symbol_rate_gbd: 50, bandwidth: 0.5}  # a filter of 25 GHz is assumed
receiver: {noise_pa_per_rthz: 18, bandwidth_ghz: 25, responsivity_a_per_w: 0.8}  # assumed
threshold: optimal
compensation: optical_precoder
estimators: maximum_likelihood
trials: 64
cases:
  - {waveform: {ffe_taps: 1}, channel: {length_km: [0, 0.5, 1, 1.25, 1.5, 1.75]}}
  - {waveform: {ffe_taps: 5}, channel: {length_km: [0, 1, 1.75, 2.5, 3, 3.5]}}
