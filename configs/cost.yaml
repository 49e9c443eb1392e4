# Accuracy against cost on the paper's link: each estimator's penalty against the operations of one estimate.
snr_db: auto
modes: 6
compensation: digital_precoder
training: {kind: gaussian, length: 300}
estimators:
  - {kind: projected_gradient, iterations: [10, 20, 30, 50, 70, 100]}
  - {kind: nesterov, iterations: [7, 10, 15, 20, 30, 50]}
  - {kind: admm, iterations: [1, 2, 3, 5, 10, 20]}
  - alternating_minimization
  - message_passing
  - maximum_likelihood
  - unitary_ml
baseline: {kind: admm, iterations: 20}
trials: 256
target_ber: 1e-3
