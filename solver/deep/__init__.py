"""Deep BSDE and DBDP: the neural schemes that the paper compares itself with. They need the extra `deep`."""
