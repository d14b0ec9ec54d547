"""Sound levels: the hybrid millidecade spectrum of each minute, in dB of full scale."""
