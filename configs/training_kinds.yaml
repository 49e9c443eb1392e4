# Gaussian, phase-only and sparse training at the same mean power.
snr_db: {start: 9, stop: 16, step: 1}
compensation: optical_precoder
training: {kind: [gaussian, phase_only, sparse], length: [42, 84, 168, 336]}
estimators: [{kind: admm, iterations: 100}, unitary_ml]
target_ber: 1e-3
