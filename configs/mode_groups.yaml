# Groups of 2 and 4 modes: the crosstalk between them at which processing each group alone stops paying.
snr_db: {start: 9, stop: 14, step: 0.5}
compensation: optical_precoder
channel: {kind: haar, groups: [2, 4], crosstalk_db: [-50, -45, -40, -35, -32.5, -30, -27.5, -25, -22.5]}
processing: [full, per_group]
training: {kind: gaussian, length: [75, 300]}
estimators: [maximum_likelihood]
target_ber: 1e-3
