"""From the arriving fields to a BER: detectors, noise, filters and thresholds."""
