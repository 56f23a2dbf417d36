# A claim on the least asset, whose issuer may default.
name: default_risk
dim: 100
horizon: 1.0
