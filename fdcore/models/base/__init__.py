"""What models are built from: the contract, and the bases that several share."""
