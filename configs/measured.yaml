# A channel from a file. The one here is made up; point `file` at your own.
snr_db: {start: 9, stop: 16, step: 0.5}
compensation: [digital_precoder, optical_precoder]
channel: {kind: measured, file: example_channel.csv}
estimators: [admm, perfect]
