# The paper's Fig. 6: BER against SNR with an optical equalizer at the receiver.
snr_db: {start: 8, stop: 14, step: 1}
modes: 6
compensation: optical_equalizer
training: {kind: gaussian, length: 300}
estimators: [projected_gradient, nesterov, admm, interior_point]
trials: 256
