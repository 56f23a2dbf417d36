# Logistic growth in a cube with insulated walls. For Newton only.
name: fisher_kpp
dim: 5
vol: 0.1
width: 1.0
horizon: 0.2
