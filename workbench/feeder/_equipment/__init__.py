"""What a plan can add or set, in OpenDSS and in the batch solver."""
