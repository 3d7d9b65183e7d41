"""The experiments of the δ-EMG paper."""
