"""Units, channel names and repairs: from stored numbers to finite microvolts of EEG."""
