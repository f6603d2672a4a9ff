"""The kernels: arrays in, arrays out, no knowledge of speech."""
