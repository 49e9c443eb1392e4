# SNR against 2 to 30 modes for the three solvers, at both ends of the link.
snr_db: {start: 9, stop: 13, step: 1}
modes: [2, 3, 4, 6, 8, 12, 16, 20, 30]
compensation: [digital_precoder, optical_equalizer]
training: {kind: gaussian, length_per_mode: 50}
# These are the paper's iteration counts, chosen for six modes. The plots ring the points where they fall short.
estimators: [projected_gradient, nesterov, admm]
trials: {precision: 0.03, max: 10000}
