"""What every method shares: records, input checks, statuses, precision, the loop and its batching."""
