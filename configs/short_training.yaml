# How short the training can be: unitary_ml, alone and refined on data, over 2,000 channels.
snr_db: [9.8, 10.6, 11.5, 13]
compensation: optical_precoder
training: {kind: gaussian, length: [18, 21, 24, 36, 75, 100, 300]}
estimators: [unitary_ml]
refinement: [none, {kind: decision_directed, symbols: 1000}]
trials: 2000
