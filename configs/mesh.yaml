# An optical precoder built as a Mach-Zehnder mesh, with phase errors and few phase levels.
snr_db: {start: 9, stop: 14, step: 0.5}
compensation: optical_precoder
mesh: {phase_error_rad: [0, 0.02, 0.05], phase_bits: [5, 6, 7, 8, 10]}
target_ber: 1e-3
