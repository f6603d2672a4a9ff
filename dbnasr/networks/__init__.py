"""Neural networks as arrays in, arrays out. Only this folder runs torch, which it imports when a network is used."""
