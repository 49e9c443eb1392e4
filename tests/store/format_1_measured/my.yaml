snr_db: 11
modes: 2
channel: [haar, {kind: measured, file: stack.npy}]
compensation: [digital_precoder, optical_equalizer]
estimators: [admm, perfect, maximum_likelihood]
trials: 12
