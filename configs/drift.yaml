# A drifting fibre: BER and cost against the update interval, with and without refinement on data.
snr_db: 11
compensation: optical_precoder
drift: {coherence_time_ms: [1000, 10000], update_interval_ms: [1, 10, 100]}
estimators: [admm]
refinement: [none, {kind: decision_directed, symbols: 1000, rounds: 1}]
trials: 256
