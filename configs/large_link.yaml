# One trial on a 110-mode fibre, with the estimators that serve at that size.
snr_db: 11
modes: 110
training: {kind: gaussian, length: 5500}
estimators: [maximum_likelihood, unitary_ml, message_passing, alternating_minimization]
trials: 1
