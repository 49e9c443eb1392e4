# The paper's three solvers, converged, from 2 to 30 modes; and the maximum-likelihood fits on to 110.
snr_db: auto
compensation: [digital_precoder, optical_equalizer]
training: {kind: gaussian, length_per_mode: 50}
cases:
  - modes: [2, 3, 4, 6, 8, 12, 16, 20, 30]
    estimators: {kind: [admm, nesterov, projected_gradient, maximum_likelihood, unitary_ml], iterations: converged}
  - modes: [45, 70, 110]
    estimators: {kind: [maximum_likelihood, unitary_ml], iterations: converged}
trials: {precision: 0.01, min: 16, max: 10000}
target_ber: 1e-3
