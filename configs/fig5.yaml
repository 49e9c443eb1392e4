# The paper's Fig. 5: BER against SNR with precoding at the transmitter.
snr_db: {start: 8, stop: 14, step: 1}
modes: 6
compensation: [digital_precoder, optical_precoder]
training: {kind: gaussian, length: 300}
estimators: [projected_gradient, nesterov, admm, interior_point]
trials: 256
