# The paper's link with its three solvers, in a few seconds. A good file to copy.
snr_db: {start: 8, stop: 14, step: 0.5}
modes: 6
compensation: digital_precoder
training: {kind: gaussian, length: 300}
estimators: [projected_gradient, nesterov, admm]
trials: 256
