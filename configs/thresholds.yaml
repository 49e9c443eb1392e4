# What the mean threshold adds to the penalty of a lossy link, against each detector's optimal one.
snr_db: auto
compensation: optical_precoder
channel: {kind: haar, mdl_db: [1, 2, 3, 4]}
estimators: [perfect]
threshold: [mean, optimal]
trials: 4096
