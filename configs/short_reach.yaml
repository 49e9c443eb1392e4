# On-off keying and PAM4 with shot noise and a finite extinction ratio.
snr_db: {start: 8, stop: 30, step: 1}
modulation: {kind: [ook, pam4], extinction_db: [6, 10, 20, .inf]}
shot_noise: [0, 1]
estimators: [maximum_likelihood]
trials: 128
target_ber: 1e-3
