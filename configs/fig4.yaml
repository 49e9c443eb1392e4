# The paper's Fig. 4: BER against iterations with a digital precoder.
snr_db: 11
modes: 6
compensation: digital_precoder
training: {kind: gaussian, length: 300}
estimators:
  - {kind: projected_gradient, iterations: {start: 1, stop: 100}}
  - {kind: nesterov, iterations: {start: 1, stop: 100}}
  - {kind: admm, iterations: {start: 1, stop: 100}}
  - interior_point
trials: 256
