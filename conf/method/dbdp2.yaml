# Their second scheme, where z is the derivative of the network for u. Needs the extra `deep`.
defaults: [dbdp1, _self_]
name: dbdp2
