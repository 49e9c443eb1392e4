# Penalty against training length for every estimator, with and without refinement on data.
snr_db: [9.5, 10.25, 11, 12, 13.5, 15.5, 18]
modes: 6
compensation: optical_precoder
training: {kind: gaussian, length: [15, 18, 24, 36, 50, 75, 100, 150, 300]}
# Short training converges more slowly, so the convex solvers get more than the paper's iterations.
estimators:
  - {kind: projected_gradient, iterations: 500}
  - {kind: nesterov, iterations: 150}
  - {kind: admm, iterations: 50}
  - alternating_minimization
  - message_passing
  - maximum_likelihood
  - unitary_ml
refinement: [none, {kind: decision_directed, symbols: 1000}]
trials: 256
target_ber: 1e-3
