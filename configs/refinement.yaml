# The shortest training: unitary_ml refined on plain and on phased data, over 20,000 channels. It takes a while.
snr_db: [9.75, 10.25]
compensation: optical_precoder
training: {kind: gaussian, length: [18, 21, 36]}
estimators: [unitary_ml]
refinement: {kind: decision_directed, symbols: 1000, phased: [false, true]}
trials: 20000
target_ber: 1e-3
