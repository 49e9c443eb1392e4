# Mode-dependent loss, which a digital precoder can undo and a passive optical element cannot.
snr_db: {start: 9, stop: 17, step: 0.5}
compensation: [digital_precoder, optical_precoder, optical_equalizer]
channel: {kind: haar, mdl_db: [0, 1, 2, 3, 4]}
estimators: [maximum_likelihood, perfect]
target_ber: 1e-3
